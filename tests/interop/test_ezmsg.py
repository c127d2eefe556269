import asyncio
from pathlib import Path

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

import neo_decoders as nd
from support import voltage
from support.notes import refuses, warns_of
from support.reaching import reaching

ez = pytest.importorskip("ezmsg.core")
AxisArray = pytest.importorskip("ezmsg.util.messages.axisarray").AxisArray

from neo_decoders.interop.ezmsg import (  # noqa: E402
    DecoderUnit,
    MessageDecoder,
)

IDS = [f"unit{number}" for number in range(12)]
DATA = reaching(unit_ids=IDS, behaviour={"grip": np.sin(np.arange(600) * 0.115) * pq.N})
COUNTS = DATA.counts[:100]


@pytest.fixture(scope="module")
def decoder():
    return nd.get_decoder("kalman", lag="100 ms").fit(DATA)


def message(rows, start=0.0, rate=20.0, labels=None, **fields):
    axes = {"time": AxisArray.TimeAxis(fs=rate, offset=start)}
    if labels is not None:
        axes["ch"] = AxisArray.CoordinateAxis(data=np.array(labels), dims=["ch"])
    return AxisArray(np.array(rows), dims=["time", "ch"], axes=axes, **fields)


def chunks(rows, cuts=(1, 1, 8, 40), rate=20.0, **fields):
    parts = zip([0, *cuts], np.split(rows, cuts), strict=True)
    return [message(part, 5 + first / rate, rate, **fields) for first, part in parts]


def run(decode, messages):
    return np.vstack([out.data for out in map(decode, messages) if out is not None])


def offline(decoder, counts):
    decoded = decoder.decode(nd.Binned.from_arrays(counts, bin_size="50 ms", unit_ids=IDS))
    return np.hstack([decoded.values(name).magnitude for name in decoder.variables])


def test_a_graph_gives_the_estimates_of_decode(decoder, tmp_path):
    decoder.save(tmp_path / "decoder.npz")
    received = []

    class Rig(ez.Unit):
        OUTPUT = ez.OutputStream(AxisArray)

        @ez.publisher(OUTPUT)
        async def send(self):
            for chunk in chunks(COUNTS * 20.0, labels=IDS):
                yield self.OUTPUT, chunk
            await asyncio.sleep(60)
            raise ez.NormalTermination  # the estimates have not all arrived

    class Cursor(ez.Unit):
        INPUT = ez.InputStream(AxisArray)

        @ez.subscriber(INPUT)
        async def move(self, estimate):
            received.append((estimate.axes["time"].offset, estimate.data.copy()))
            if sum(len(rows) for _, rows in received) == len(COUNTS):
                raise ez.NormalTermination

    rig, unit, cursor = Rig(), DecoderUnit(tmp_path / "decoder.npz", kind="rates"), Cursor()
    server = ez.GraphServer()
    server.start(("127.0.0.1", 0))
    try:
        ez.run(
            components={"RIG": rig, "DECODER": unit, "CURSOR": cursor},
            connections=[(rig.OUTPUT, unit.INPUT_SIGNAL), (unit.OUTPUT_SIGNAL, cursor.INPUT)],
            graph_address=server.address,
            force_single_process=True,
        )
    finally:
        server.stop()
    assert_allclose(np.vstack([rows for _, rows in received]), offline(decoder, COUNTS), atol=1e-9)
    assert_allclose([start for start, _ in received], [5, 5.05, 5.4, 7])


def test_the_output_names_its_channels_and_their_units(decoder):
    out = MessageDecoder(decoder)(message(COUNTS, key="array"))
    assert out.axes["ch"].data.tolist()[1:3] == ["position_y", "velocity_x"]
    assert list(out.attrs["units"].values()) == ["cm", "cm", "cm/s", "cm/s", "N"]
    assert (out.key, out.axes["time"].gain) == ("array", pytest.approx(0.05))


def test_channels_are_matched_by_label_in_either_layout(decoder):
    expected = offline(decoder, COUNTS)
    table = np.array([(name, 1.0) for name in IDS[::-1]], [("label", "U8"), ("x", float)])
    for labels in (IDS[::-1], table):
        assert_allclose(
            run(MessageDecoder(decoder), chunks(COUNTS[:, ::-1], labels=labels)), expected
        )
    turned = AxisArray.transpose(message(COUNTS, labels=list("abcdefghijkl")), ["ch", "time"])
    assert_allclose(run(MessageDecoder(decoder, unit_ids=IDS), [turned]), expected)


def test_the_unit_of_a_message_says_that_it_holds_rates(decoder):
    found = run(MessageDecoder(decoder), chunks(COUNTS * 20, attrs={"unit": "Hz"}))
    assert_allclose(found, offline(decoder, COUNTS), atol=1e-9)


@pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DriftWarning")
def test_rates_that_pass_for_counts_are_refused_and_so_is_the_reverse(decoder):
    with pytest.raises(ValueError, match="kind='rates'"):
        run(MessageDecoder(decoder), chunks(COUNTS * 20))
    with pytest.warns(UserWarning, match="kind='rates'"):
        run(MessageDecoder(decoder, kind="counts"), chunks(COUNTS * 20))
    on_rates = nd.get_decoder("kalman").fit(DATA.replace(counts=DATA.counts * 20 * pq.Hz))
    with pytest.raises(ValueError, match="kind='counts'"):
        run(MessageDecoder(on_rates), chunks(COUNTS))


def test_a_lost_chunk_is_unobserved_and_not_skipped(decoder):
    first, _, _, *rest = chunks(COUNTS)
    holed = COUNTS.astype(float)
    holed[1:8] = np.nan
    assert_allclose(
        run(MessageDecoder(decoder), [first, *rest]), offline(decoder, holed), atol=1e-9
    )


@pytest.mark.parametrize("change", [{"start": 60.0}, {"start": 2.5, "key": "other"}])
def test_a_long_pause_or_another_source_starts_afresh(decoder, change):
    found = run(MessageDecoder(decoder), [message(COUNTS[:50]), message(COUNTS[50:], **change)])
    assert_allclose(found[50:], offline(decoder, COUNTS[50:]))


def test_gaps_in_the_messages_are_totalled_in_the_notes(decoder):
    decode = MessageDecoder(decoder)
    run(decode, [message(COUNTS[:10], start) for start in (0, 0.6, 1.3, 60)])
    notes = {note.topic: note.message for note in nd.get_notes(decode)}
    assert "300 ms" in notes["lost_messages"]
    assert "clock_jump" in notes
    with warns_of("clock_restart"):
        decode(message(COUNTS[:10], 30))


@pytest.mark.parametrize("start", [0.0, 2.52])
def test_a_clock_that_jitters_or_stands_still_makes_no_break(decoder, start):
    found = run(MessageDecoder(decoder), [message(COUNTS[:50]), message(COUNTS[50:], start)])
    assert_allclose(found, offline(decoder, COUNTS))


def test_raw_voltage_is_decoded_with_the_saved_thresholds():
    raw = voltage.record()[0]
    decoder = nd.get_decoder("kalman").fit(nd.voltage_features(voltage.as_block(raw)))
    messages = chunks((raw * 4).astype(np.int16), (30, 777, 1200), rate=voltage.RATE)
    outputs = list(map(MessageDecoder(decoder, scale="0.25 uV"), messages))
    assert outputs[0] is None
    assert_allclose([out.axes["time"].offset for out in outputs[1:]], [5, 5.05, 5.1])
    expected = decoder.decode(voltage.as_signal(raw)).position.magnitude
    assert_allclose(np.vstack([out.data[:, :2] for out in outputs[1:]]), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("settings", "wrong", "at_fault", "word"),
    [
        ({}, message(COUNTS, rate=50), None, "20 ms"),
        ({}, message(COUNTS[:, :11]), "unit_ids", "11 channels"),
        ({}, message(COUNTS, labels=list("abcdefghijkl")), "unit_ids", "a, b"),
        ({"unit_ids": IDS[:5]}, message(COUNTS), "unit_ids", "5 unit_ids"),
        ({"kind": "counts"}, message(COUNTS, attrs={"unit": "Hz"}), "kind", "Hz"),
        ({}, AxisArray(COUNTS, ["time", "ch"]), None, "time axis"),
        ({}, AxisArray(COUNTS[0], ["ch"]), None, "dimensions"),
    ],
)
def test_a_message_that_does_not_fit_is_explained(decoder, settings, wrong, at_fault, word):
    with refuses(at_fault) as caught:
        MessageDecoder(decoder, **settings)(wrong)
    assert word in str(caught.value)


@pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DriftWarning")
def test_a_file_of_version_1_runs_and_says_that_it_cannot_convert_rates():
    decoder = nd.load_decoder(Path(__file__).parents[1] / "stored" / "regressor-v1" / "ridge.npz")
    assert_allclose(run(MessageDecoder(decoder), chunks(COUNTS)), decoder.stream().step(COUNTS))
    with warns_of("feature_kind"):
        run(MessageDecoder(decoder, kind="rates"), chunks(COUNTS * 20))
