"""One simulated recording, written in five formats, decodes alike from each."""

import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

import neo_decoders as nd
from support.blackrock import CLOCK, write_nev, write_nsx
from support.command import record, refusal, succeed
from support.named_arrays import cell, write_csv, write_mat

RATE, SECONDS = 200, 30


@pytest.fixture(scope="module")
def recording():
    """Spike times on Blackrock's clock and position in whole 0.01 cm, which every format holds."""
    segment = nd.simulation.pinball(n_units=8, duration=f"{SECONDS} s").segments[0]
    ticks = [np.unique(np.floor(t.rescale(pq.s).magnitude * CLOCK)) for t in segment.spiketrains]
    spikes = [own[own % (CLOCK // 100) > 0] / CLOCK for own in ticks]  # none on the edge of a bin
    position = next(signal for signal in segment.analogsignals if signal.name == "position")
    return spikes, position.magnitude[: RATE * SECONDS].round(2)


def as_block(spikes, position):
    segment = neo.Segment()
    for number, times in enumerate(spikes, start=1):
        train = neo.SpikeTrain(times * pq.s, t_stop=SECONDS * pq.s, name=f"ch{number}#1")
        segment.spiketrains.append(train)
    signal = neo.AnalogSignal(position * pq.cm, sampling_rate=RATE * pq.Hz, name="position")
    segment.analogsignals.append(signal)
    block = neo.Block()
    block.segments.append(segment)
    return block


def blackrock(folder, spikes, position):
    write_nev(folder / "a.nev", {(n, 1): times for n, times in enumerate(spikes, start=1)})
    write_nsx(folder / "a.ns2", position * 100, rate=RATE)
    return ["a.nev", "--position", "ainp1,ainp2", "--scale", "10cm/V"]


def nwb(folder, spikes, position):
    pytest.importorskip("pynwb")
    from support.nwb import write_nwb

    return [write_nwb(as_block(spikes, position), folder / "a.nwb")]


def nix(folder, spikes, position):
    pytest.importorskip("nixio")
    with neo.io.NixIO(str(folder / "a.nix"), mode="ow") as target:
        target.write_block(as_block(spikes, position))
    return ["a.nix"]


def matlab(folder, spikes, position):
    ids = cell([f"ch{n}#1" for n in range(1, len(spikes) + 1)])
    write_mat(folder / "a.mat", spikes=cell(spikes), ids=ids, hand=position)
    names = ["--spikes", "spikes", "--unit-ids", "ids", "--position", "hand", "--time-unit", "s"]
    return ["a.mat", *names, "--sampling-rate", f"{RATE}Hz", "--length-unit", "cm"]


def csv(folder, spikes, position):
    rows = [(f"ch{n}#1", time) for n, own in enumerate(spikes, start=1) for time in own.tolist()]
    write_csv(folder / "a.csv", "unit,time (s)", rows)
    samples = np.column_stack([np.arange(len(position)) / RATE, position]).tolist()
    write_csv(folder / "hand.csv", "time (s),x (cm),y (cm)", samples)
    return ["a.csv", "--behaviour-file", "hand.csv"]


@pytest.mark.parametrize("write", [blackrock, nwb, nix, matlab, csv])
def test_every_format_decodes_to_the_same_result(write, recording, tmp_path):
    data = nd.bin_block(as_block(*recording), "40 ms")
    reference = nd.get_decoder("kalman", lag="80 ms").fit(data)
    reference.save("reference.npz")
    expected = reference.decode(data)

    file = write(tmp_path, *recording)
    succeed("fit", *file, "--bin-size", "40ms", "--lag", "80ms", "-o", "own.npz")
    for decoder in ("own", "reference"):
        assert not record("decode", f"{decoder}.npz", *file, "-o", f"{decoder}.csv")["warnings"]
        found = nd.read_decoded(f"{decoder}.csv")
        assert_allclose(found.times.magnitude, expected.times.magnitude, atol=1e-9)
        position = found.position.rescale(pq.cm).magnitude
        assert_allclose(position, expected.position.magnitude, atol=1e-4)
    assert "bins of 40 ms" in refusal("decode", "own.npz", *file, "--bin-size", "50ms")


def test_a_bin_size_does_not_turn_columns_of_spike_times_into_counts(recording, tmp_path):
    rows = np.column_stack([times[:100] for times in recording[0][:2]]).tolist()
    write_csv(tmp_path / "a.csv", "unit1 (s),unit2 (s)", rows)
    summary = record("info", "a.csv", "--bin-size", "50ms")["summary"]
    assert summary["bin_size"] is None and summary["n_spikes"] == 200
