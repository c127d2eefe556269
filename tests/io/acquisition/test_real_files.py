"""The known answers of files that other programs wrote."""

import neo
import numpy as np
import pytest

from neo_decoders.io import blackrock, neuroexplorer, other_neo, plexon
from support.notes import warns_of
from support.vendor import channel, events, spike_counts


def read(path, **options):
    readers = [module.READER for module in (blackrock, plexon, neuroexplorer, other_neo)]
    return next(reader for reader in readers if reader.recognises(path)).read(path, **options)


@pytest.mark.filterwarnings("ignore:.*is cut short")
@pytest.mark.parametrize(
    ("name", "n_trains", "counts", "n_channels"),
    [
        ("vendor/l101210-001-02.nev", 239, [14_051], 6),
        ("vendor/l101210-001.ns2", 239, [14_051], 6),
        ("vendor/Han_20170516.NEV", 96, [20_163], 0),
        ("vendor/ripple.nev", 0, [0], 0),
        ("vendor/16sp_lfp_with_2coords.plx", 8, [9294], 16),
        ("vendor/opx141spkOnly004.plx", 24, [5610, 7664 - 5610], 0),
        ("vendor/Sample_JAGA_acquisition.plx", 4, [2452], 1),
        ("vendor/File_neuroexplorer_2.nex", 6, [45_437], 2),
        ("blackrock-cases/paused-2.2.nev", 1, [99, 99], 2),
        ("blackrock-cases/paused-3.0.nev", 1, [99, 99], 2),
        ("blackrock-cases/one-tick-back-2.3.nev", 2, [5], 2),
        ("blackrock-cases/one-tick-back-3.0.nev", 2, [5], 2),
        ("blackrock-cases/clock-reset-2.2.nev", 1, [2, 3], 0),
        ("blackrock-cases/channel-257-2.2.nev", 2, [4], 0),
        ("blackrock-cases/mixed-specs.nev", 1, [2], 2),
        ("blackrock-cases/ptp-dropped-samples.nev", 1, [198], 2),
        ("blackrock-cases/cut-short.nev", 1, [99], 2),
    ],
)
def test_all_spikes_and_channels_are_found(data_dir, name, n_trains, counts, n_channels):
    block = read(data_dir / name)
    assert {len(segment.spiketrains) for segment in block.segments} == {n_trains}
    assert spike_counts(block) == counts
    assert len(block.annotations["channels"]) == n_channels


def test_a_spec_2_1_pair_has_its_sorted_units_words_and_scale(data_dir):
    nev, nsx = data_dir / "vendor/l101210-001-02.nev", data_dir / "vendor/l101210-001.ns2"
    block = read(nev, sorting="sorted")
    [segment] = block.segments
    assert (len(segment.spiketrains), spike_counts(block)) == (144, [8454])
    assert len(events(segment)["digital_input_port"]) == 8
    raw = neo.rawio.BlackrockRawIO(str(nsx), nev_override=str(nev))
    raw.parse_header()
    neos = raw.rescale_signal_raw_to_float(raw.get_analogsignal_chunk())  # lacks the last sample
    np.testing.assert_allclose(segment.analogsignals[0].magnitude[:-1], neos, rtol=1e-6)


def test_three_specs_of_one_signal_agree(data_dir):
    with warns_of("channel_scale"):
        bare = read(data_dir / "vendor/test_NEURALSG_raw.ns3").segments[0].analogsignals[0]
    scaled = read(data_dir / "vendor/test_NEURALCD_raw.ns3").segments[0].analogsignals[0]
    first, second = read(data_dir / "vendor/test_BRSMPGRP_raw.ns3").segments
    assert scaled.shape == first.analogsignals[0].shape == (100, 128)
    np.testing.assert_allclose(bare.magnitude * 5000 / 8192, scaled.magnitude, rtol=1e-6)
    assert float(second.t_start) == 0.075


def test_events_are_all_there(data_dir):
    assert sum(map(len, read(data_dir / "vendor/ripple.nev").segments[0].events)) == 4346
    [segment] = read(data_dir / "vendor/16sp_lfp_with_2coords.plx").segments
    assert len(events(segment)["Strobed"].array_annotations["codes"]) == 1924


def test_samples_and_pauses_are_at_their_true_times(data_dir):
    [segment] = read(data_dir / "blackrock-cases/ptp-dropped-samples.nev").segments
    times, milliseconds = channel(segment, "ainp1")
    np.testing.assert_allclose(times * 1000, milliseconds, atol=1e-6)
    [segment] = read(data_dir / "vendor/File_neuroexplorer_2.nex").segments
    times = channel(segment, "ContChannel02")[0]
    assert times[1:][np.diff(times) > 0.01][-1] == pytest.approx(47.9, abs=0.05)
    first, second = read(data_dir / "vendor/opx141spkOnly004.plx").segments
    assert float(first.t_stop) == pytest.approx(11.87, abs=0.005)
    assert float(events(second)["Start"][0]) == pytest.approx(13.70, abs=0.005)


def test_a_neuralynx_nev_is_named_for_what_it_is(data_dir):
    with pytest.raises(ValueError, match="Neuralynx event file, not a Blackrock nev"):
        read(data_dir / "vendor/neuralynx.nev")
