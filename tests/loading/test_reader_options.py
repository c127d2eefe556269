from pathlib import Path
from typing import Literal

import neo
import numpy as np
import pytest
import quantities as pq

import neo_decoders as nd
from neo_decoders.loading import files
from neo_decoders.loading.files import anchored, files_read
from support.blackrock import write_nev, write_nsx
from support.command import refusal
from support.named_arrays import COUNTS, POSITION, signal, write_csv


@pytest.fixture
def plug(tmp_path, monkeypatch):
    """Make `read` the only reader, and return a file for it."""

    def install(read):
        reader = nd.Reader("rig", lambda path: True, read)
        monkeypatch.setattr(files, "readers", lambda: {"rig": reader})
        (tmp_path / "a.rig").write_text("RIG")
        return tmp_path / "a.rig"

    return install


def typed_reader(
    path,
    *,
    gain: float = 1.0,
    skip: int | None = None,
    flip: bool = False,
    banks: list[int] | None = None,
    side: Literal["left", 2] = "left",
    delay: pq.Quantity = 0 * pq.s,
    table: Path | None = None,
    label: str | int = "",
    count=3,
    loud=False,
    note=None,
):
    got, block = dict(locals()), neo.Block()
    block.annotations["got"] = got
    return block


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("gain", "2.5", 2.5),
        ("skip", "4", 4),
        ("skip", "none", None),
        ("flip", "false", False),
        ("banks", "1, 3", [1, 3]),
        ("side", "2", 2),
        ("delay", "20ms", 20.0 * pq.ms),
        ("table", "b.txt", Path("b.txt")),
        ("label", "007", "007"),
        ("count", "2.5", 2.5),
        ("count", "all", "all"),
        ("loud", "no", False),
        ("note", "12", "12"),
    ],
)
def test_text_becomes_the_type_that_the_reader_declares(plug, name, text, value):
    got = nd.read(plug(typed_reader), **{name: text}).annotations["got"][name]
    assert got == value and type(got) is type(value)


def test_a_value_of_the_wrong_type_is_refused_by_the_name_that_was_typed(plug):
    message = refusal("info", plug(typed_reader), "--read-option", "gain=high")
    assert "'gain' of the rig reader takes a number, not 'high'" in message


def test_an_option_that_the_reader_needs_is_asked_for(plug):
    message = refusal("info", plug(lambda path, *, rate: neo.Block()))
    assert "--read-option rate=VALUE" in message and "damaged" not in message


def test_a_plugins_fault_is_located_and_the_file_is_not_blamed(plug):
    with pytest.raises(ValueError, match=r"KeyError.*line \d+ of test_reader_options") as error:
        nd.read(plug(lambda path: {}["rate"]))
    assert "damaged" not in str(error.value)


@pytest.mark.parametrize("name", ["scale", "features", "behaviour", "channel_names", "threshold"])
def test_a_plugin_keeps_an_option_whose_name_read_also_uses(plug, name):
    block = nd.read(plug(lambda path, **options: neo.Block(got=options)), **{name: "2"})
    assert block.annotations["got"] == {name: "2"}


def test_a_plugins_signals_become_behaviour_and_features(plug):
    def read(path):
        block = nd.Binned.from_arrays(COUNTS, bin_size="50 ms").to_neo()
        for name, values in {"grip": POSITION, "power": COUNTS - 0.5}.items():
            own = neo.AnalogSignal(values, units="V", sampling_rate=20 * pq.Hz, name=name)
            block.segments[0].analogsignals.append(own)
        return block

    block = nd.read(plug(read), features="power", behaviour="force=grip", unit_of="force=2N/V")
    data = nd.bin_block(block)
    assert data.kind == "features" and np.array_equal(data.counts, COUNTS - 0.5)
    assert np.allclose(signal(block, "force").rescale("N").magnitude, 2 * POSITION)


def test_a_channel_that_two_signals_share_is_the_recorded_one_or_is_refused(plug):
    def read(path, role=None):
        block = nd.Binned.from_arrays(COUNTS, bin_size="50 ms").to_neo()
        for values, notes in ((POSITION * 2, {"role": role}), (POSITION, {})):
            own = neo.AnalogSignal(values, units="V", sampling_rate=20 * pq.Hz, name="a", **notes)
            own.array_annotate(channel_names=np.array(["in1", "in2"]))
            block.segments[0].analogsignals.append(own)
        return block

    block = nd.read(plug(read), role="behaviour", behaviour="force=in2")
    assert np.array_equal(signal(block, "force").magnitude, POSITION[:, 1:])
    with pytest.raises(ValueError, match="Several channels are named 'in2'"):
        nd.read(plug(read), behaviour="force=in2")


def test_the_files_of_a_read_are_its_siblings_and_second_files_and_no_others(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    used = [write_nev(tmp_path / "a.nev", {(1, 1): [0.5]}), tmp_path / "a.ns2"]
    write_nsx(used[1], np.zeros((1000, 2)))
    used.append(write_csv(tmp_path / "hand.csv", "time,x,y", [(0, 1, 2)]))
    for unused in ("a.html", "a.mat", "hand.npz", "x"):
        (tmp_path / unused).write_text("-")
    options = {"behaviour_file": "hand.csv", "position": "x", "signals": "x" * 300}
    assert files_read("a.nev", options) == [path.resolve() for path in used]
    assert anchored(options) == options | {"behaviour_file": str(Path.cwd() / "hand.csv")}


def test_a_plugin_may_use_namesakes_and_the_files_that_its_options_name(plug, tmp_path):
    path = plug(typed_reader)
    for name in ("a.meta", "a.html", "map.txt", "b.meta"):
        (tmp_path / name).write_text("-")
    found = files_read(path, {"table": str(tmp_path / "map.txt"), "note": "x" * 300})
    assert [file.name for file in found] == ["a.meta", "a.rig", "map.txt"]
    assert files_read(path, {"reference": str(tmp_path / "map.txt")}) == found
