import neo
import numpy as np
import pytest

from neo_decoders.io import plexon
from neo_decoders.io.plexon import read, recognises
from neo_decoders.notes import collect
from support.notes import warns_of
from support.plexon import START, STOP, STROBED, analog, event, spike, write_plx
from support.vendor import channel, events, spike_counts, spikes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_spikes_and_words_read_as_neo_reads_them(tmp_path):
    blocks = [spike(40, 1), event(50, STROBED, 300), spike(80, 2, 1), spike(2**32 + 5, 1)]
    path = write_plx(tmp_path / "a.plx", blocks)
    path.write_bytes(path.read_bytes().replace(b"junk\xff", bytes(5)))
    [ours], [neos] = read(path).segments, neo.io.PlexonIO(str(path)).read_block().segments
    assert spikes(ours) == {st.annotations["id"]: st.magnitude.tolist() for st in neos.spiketrains}
    assert events(ours)["Strobed"].array_annotations["codes"].tolist() == [300]


def test_a_spike_stored_before_an_earlier_one_is_kept(tmp_path):
    [segment] = read(write_plx(tmp_path / "a.plx", [spike(800, 1), spike(400, 1)])).segments
    assert spikes(segment) == {"ch1#0": [0.01, 0.02]}


def test_invalidated_waveforms_are_noise(tmp_path):
    path = write_plx(tmp_path / "a.plx", [spike(1, 1, unit) for unit in (0, 1, 255, 65_535)])
    counts = [spike_counts(read(path, sorting=each)) for each in ("sorted", "all", "with-noise")]
    assert counts == [[1], [2], [4]]


def test_blocks_of_varying_size_join_rightly_from_their_own_start(tmp_path, monkeypatch):
    monkeypatch.setattr(plexon, "CHUNK_BYTES", 50)
    parts = np.split(np.arange(100), [3, 50, 51, 70])
    blocks = [analog(200 + 40 * int(part[0]), n, part * (n + 1)) for part in parts for n in (0, 1)]
    block = read(write_plx(tmp_path / "a.plx", blocks), signals=["AI02"])
    [signal] = block.segments[0].analogsignals
    assert signal.rescale("mV").magnitude.tolist() == [[2 * step] for step in range(100)]
    assert float(signal.t_start) == 0.005
    assert block.annotations["channels"] == ["AI01", "AI02"]


def test_start_and_stop_make_segments(tmp_path):
    blocks = [event(0, START), analog(0, 0, [1, 2]), spike(400, 1), event(4000, STOP)]
    blocks += [event(80_000, START), spike(79_600, 1), analog(80_000, 0, [3]), spike(84_000, 1)]
    first, second = read(write_plx(tmp_path / "a.plx", blocks)).segments
    assert (spikes(first), float(first.t_stop)) == ({"ch1#0": [0.01]}, 0.1)
    assert spikes(second) == {"ch1#0": [1.99, 2.1]}
    assert [each.tolist() for each in channel(second, "AI01")] == [[2.0], [3]]


def test_start_and_stop_are_no_pause_if_spikes_go_on_between_them(tmp_path):
    blocks = [event(0, START), event(4000, STOP), event(8000, START), event(12_000, STOP)]
    blocks += [spike(tick, 1) for tick in range(0, 12_000, 100)]
    assert spike_counts(read(write_plx(tmp_path / "a.plx", blocks))) == [120]


def test_samples_after_a_gap_keep_their_times(tmp_path):
    path = write_plx(tmp_path / "a.plx", [analog(0, 0, [1, 2]), analog(4000, 0, [3])])
    assert channel(read(path).segments[0], "AI01")[0].tolist() == [0, 0.001, 0.1]


def test_names_end_at_their_nul_and_need_not_be_utf_8(tmp_path):
    blocks = [event(5, 1), analog(0, 0, [1]), analog(0, 1, [1, 2])]
    block = read(write_plx(tmp_path / "a.plx", blocks, channels=[b"X\0old\x80", b"\xb5Y"]))
    assert block.annotations["channels"] == ["X", "µY"]
    assert list(events(block.segments[0])) == ["Lever"]


def test_channels_without_a_gain_or_a_header_are_reported(tmp_path):
    path = write_plx(tmp_path / "a.plx", [analog(0, 0, [5]), analog(0, 9, [1])], gain=0)
    with warns_of("unread_channels"), collect() as made:
        assert channel(read(path).segments[0], "AI01")[1].tolist() == [5]
    warned = {note.topic: note.subjects for note in made if note.warned}
    assert warned == {"unread_channels": ("9",), "channel_scale": ("AI01",)}


@pytest.mark.parametrize("lost", [1, 20, 32])
def test_a_cut_file_gives_its_whole_blocks_and_a_warning(tmp_path, lost):
    path = write_plx(tmp_path / "a.plx", [spike(tick, 1) for tick in range(3)], n_counted=3)
    path.write_bytes(path.read_bytes()[:-lost])
    with warns_of("cut_file"):
        assert spike_counts(read(path)) == [2]


def test_a_block_of_no_known_type_is_damage(tmp_path):
    path = write_plx(tmp_path / "a.plx", [spike(1, 1), (9, 2, 1, 0, []), spike(3, 1)])
    with pytest.raises(ValueError, match="no data block starts at byte"):
        read(path)


def test_pl2_is_named_with_a_way_out(tmp_path):
    (path := tmp_path / "a.plx").write_bytes(b"\xfe" + bytes(9) + b"PLEXON" + bytes(100))
    assert recognises(path)
    with pytest.raises(ValueError, match=r"\.pl2 file.*PlexUtil"):
        read(path)
