import csv
import sys
from pathlib import Path

import neo
import numpy as np
import pandas as pd
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

from neo_decoders import get_notes, read, read_decoded, write_decoded
from neo_decoders.io.results import record as versions
from neo_decoders.io.results import text
from neo_decoders.notes import Note
from support.notes import refuses
from support.results import LABELS, assert_same, example, with_behaviour

STORED = Path(__file__).parents[1] / "stored"
EXTRAS = {"nix": "nixio", "nwb": "pynwb"}
AWKWARD = [
    " a  b ",
    "x\ny,1,2",
    "e\u0301",
    "1,5",
    "'",
    "a;=b",
    "\\u0041",
    "🐒",
    "\t",
    '"',
    "#",
    "true",
]
BARE = {"covariances": {}, "covariance_index": None, "mode_probabilities": None, "mode_names": ()}


@pytest.fixture(params=["csv", "mat", "nix", "nwb"])
def path(request, tmp_path):
    if request.param in EXTRAS:
        pytest.importorskip(EXTRAS[request.param])
    return tmp_path / f"decoded.{request.param}"


def written(decoded, path):
    write_decoded(decoded, path, overwrite=True)
    return path


CLASHING = ["time", "Position x", "acceleration", "target_x", "a/b", "=1", "力", "probability of a"]

CASES = {
    "no movement, and names that other parts have": example(
        **BARE,
        position=None,
        velocity=None,
        lengths=np.array([12]),
        starts=[0.3] * pq.s,
        behaviour={
            name: np.full((12, 1), float(n)) * unit
            for n, (name, unit) in enumerate(
                zip(CLASHING, [pq.N * pq.m, pq.percent, pq.rad, pq.mM] * 2, strict=True)
            )
        },
        integrated=True,
    ),
    "awkward labels, one axis, one mode": example(
        1,
        epochs=np.array(AWKWARD),
        mode_probabilities=np.ones((12, 1)),
        mode_names=(" =x  y",),
        decoder="-1",
    ),
    "no extras, no unit, NaN, four axes": example(
        4,
        **BARE,
        position=np.full((12, 4), np.nan) * pq.dimensionless,
        velocity=np.full((12, 4), -1e-300) / pq.s,
        lengths=np.array([12]),
        starts=[1.7e9] * pq.s,
        trials=np.empty((0, 2), dtype=int),
        epochs=np.full(12, ""),
        decoder="",
        used_truth="",
    ),
    "two bins that both start at zero": example(
        **BARE | {"covariances": {"velocity": np.ones((1, 1, 1))}, "covariance_index": [0, 0]},
        position=np.ones((2, 1)) * pq.m,
        velocity=np.ones((2, 1)) * pq.m / pq.s,
        lengths=np.array([1, 1]),
        starts=[0.0, 0.0] * pq.s,
        trials=np.array([[0, 1], [1, 2]]),
        epochs=np.array(["a", ""]),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_result_reads_back_equal(path, case):
    assert_same(read_decoded(written(CASES[case], path)), CASES[case])


def test_a_stored_file_of_version_1_opens_whole(path):
    found = read_decoded(STORED / f"decoded-v1{path.suffix}")
    assert_same(found, example())
    assert len(found.covariances["position"]) == 6  # a converged covariance is held once


def test_a_stored_file_of_version_2_opens_whole(path):
    assert_same(read_decoded(STORED / f"decoded-v2{path.suffix}"), with_behaviour())


def test_any_variables_read_back_equal_with_how_they_came_about(path):
    assert_same(read_decoded(written(with_behaviour(), path)), with_behaviour())


def test_notes_are_not_stored(path):
    noted = example(1, **BARE, notes=(Note("fit", "left out", "a_topic", "A message."),))
    assert get_notes(read_decoded(written(noted, path))) == []
    assert b"a_topic" not in path.read_bytes()


def test_a_csv_and_a_mat_file_hold_what_version_2_has_always_held(tmp_path):
    path = written(with_behaviour(), tmp_path / "a.csv")
    assert path.read_text("utf-8") == (STORED / "decoded-v2.csv").read_text("utf-8")
    files = written(with_behaviour(), tmp_path / "a.mat"), STORED / "decoded-v2.mat"
    new, old = (loadmat(file) | {"__header__": "dated"} for file in files)
    np.testing.assert_equal(new, old)


@pytest.mark.skipif(sys.platform == "win32", reason="there is no limit on a file's size")
def test_a_full_disk_is_an_error_that_names_the_file_and_leaves_nothing(path):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(OSError, match="Free some room") as caught:
            write_decoded(example(1, **BARE), path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.filename == str(path)
    assert not list(path.parent.iterdir())


def test_an_existing_file_is_kept_unless_told_and_survives_a_failure(path, monkeypatch):
    def fail(record, draft):
        draft.write_text("half")
        raise OSError("No space left on device")

    path.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write_decoded(example(), path)
    name = {".csv": "text", ".mat": "matlab"}.get(path.suffix, path.suffix[1:])
    monkeypatch.setattr(f"neo_decoders.io.results.{name}.write", fail)
    with pytest.raises(OSError, match="No space"):
        write_decoded(example(), path, overwrite=True)
    assert [(file, file.read_text()) for file in path.parent.iterdir()] == [(path, "mine")]


def test_a_later_version_is_refused(path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(versions, "FORMAT_VERSION", 3)
        written(example(1, **BARE), path)
    with pytest.raises(ValueError, match=r"format version 3.*Update"):
        read_decoded(path)


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.999])
def test_a_cut_file_is_refused(path, kept):
    whole = (STORED / f"decoded-v1{path.suffix}").read_bytes()
    path.write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(ValueError, match=r"empty|cut|not a decoded result"):
        read_decoded(path)


@pytest.mark.parametrize("name", ["v1.csv", "v1.mat", "v2.csv", "v2.mat"])
@given(st.integers(0, 10**6), st.binary(min_size=1, max_size=3))
def test_damaged_bytes_give_a_result_or_a_value_error(tmp_path, name, place, damage):
    whole, path = (STORED / f"decoded-{name}").read_bytes(), tmp_path / f"damaged.{name}"
    place %= len(whole)
    path.write_bytes(whole[:place] + damage + whole[place + len(damage) :])
    try:
        assert len(read_decoded(path).position) == 12
    except ValueError as error:
        assert "damaged." in str(error)


def test_a_recording_is_not_taken_for_a_result(path):
    if path.suffix == ".nwb":
        from support.nwb import new_file, save

        save(new_file(), path)
    elif path.suffix == ".nix":
        with neo.io.NixIO(str(path), mode="ow") as target:
            target.write_block(neo.Block())
    elif path.suffix == ".mat":
        savemat(path, {"position": np.ones((3, 2))})
    else:
        path.write_text("time,unit\n0.5,1\n")
    with pytest.raises(ValueError, match="not a decoded result"):
        read_decoded(path)


def test_what_cannot_be_written_is_refused_before_a_file_appears(tmp_path, monkeypatch):
    with refuses("path"):
        write_decoded(example(), tmp_path / "a.xlsx")
    with refuses("decoded"):
        write_decoded(neo.Block(), tmp_path / "a.csv")
    with pytest.raises(ValueError, match="NUL"):
        write_decoded(example(epochs=np.full(12, "a\0b")), tmp_path / "a.csv")
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(ImportError, match="'nwb' extra"):
        write_decoded(example(), tmp_path / "a.NWB")
    assert not list(tmp_path.iterdir())


@given(st.text(st.characters(exclude_characters="\0") | st.sampled_from("=+-@;'\" \t\r\n\\")))
def test_any_label_stays_text_in_a_spreadsheet_and_reads_back(tmp_path, label):
    decoded = example(
        epochs=np.full(12, label),
        mode_names=(label, "b"),
        decoder=label,
        behaviour={label: np.ones((12, 2)) * pq.N},
        channel_names={label: (label, f"{label} ")},
    )
    path = written(decoded, tmp_path / "a.csv")
    assert_same(read_decoded(path), decoded)
    for delimiter in ",;\t":
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells = [cell.strip() for row in csv.reader(file, delimiter=delimiter) for cell in row]
        formulas = [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
        assert all(np.isfinite(float(cell)) for cell in formulas)


def test_pandas_opens_the_csv_as_it_is(tmp_path):
    table = pd.read_csv(written(example(), tmp_path / "a.csv"))
    assert_allclose(table["position_y (cm)"], example().position[:, 1].magnitude)
    assert_allclose(table["velocity_std_x (cm/s)"], example().std("velocity")[:, 0].magnitude)
    assert table["epoch"][[0, 3, 5, 6, 11]].tolist() == ["hold", "'=1+1", "décélère", "'007", "'NA"]


def test_a_csv_names_each_channel_and_keeps_every_column_of_version_1(tmp_path):
    table = pd.read_csv(written(with_behaviour(), tmp_path / "a.csv"))
    assert_allclose(table["emg_biceps [long] (mV)"], np.arange(0, 24, 2) / 11)
    assert {"position_x (cm)", "head angle (deg)", "emg_std_=triceps (mV)"} <= set(table)
    assert table["target_x (cm)"].dropna().tolist() == [1.5] * 3 + [-2] * 3
    assert table[["smoothed", "seen_in_training", "integrated"]].mean().tolist() == [1, 1, 0]
    old = pd.read_csv(STORED / "decoded-v1.csv").drop(columns="format_version")
    pd.testing.assert_frame_equal(pd.read_csv(written(example(), tmp_path / "b.csv"))[[*old]], old)


def test_a_csv_that_lost_a_variable_or_its_description_is_refused(tmp_path):
    for column in ("emg_=triceps (mV)", "variables"):
        table = pd.read_csv(STORED / "decoded-v2.csv").drop(columns=column)
        table.to_csv(tmp_path / "a.csv", index=False)
        with pytest.raises(ValueError, match="no columns named"):
            read_decoded(tmp_path / "a.csv")


def test_a_csv_saved_again_with_other_conventions_reads_the_same(tmp_path):
    table = pd.read_csv(STORED / "decoded-v1.csv", dtype=str, keep_default_na=False)
    table = table[table.columns[::-1][[*range(5), 6, 5, *range(7, len(table.columns))]]]
    table = table.map(lambda cell: cell.replace(".", ",") or "NA")
    table.columns = [name if "probability" in name else name.upper() for name in table.columns]
    cells = table.to_csv(sep=";", index=False, lineterminator="\r\n")
    (tmp_path / "a.csv").write_bytes(f"My results\r\n\r\n{cells}".encode("utf-16"))
    assert_same(read_decoded(tmp_path / "a.csv"), example())


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda table: table.drop(index=11), "11 of its 12 bins"),
        (lambda table: table.iloc[[*range(9), 9, 11, 10]], "does not follow"),
        (lambda table: table.drop(columns="position_y (cm)"), "no columns named position_y"),
        (lambda table: table.assign(decoder=list("ab") * 6), "decoder is not the same"),
        (lambda table: table.rename(columns={"time (s)": "time (ms)"}), "time is in ms"),
    ],
)
def test_an_edited_csv_is_not_misread(tmp_path, edit, message):
    edit(pd.read_csv(STORED / "decoded-v1.csv")).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ValueError, match=message):
        read_decoded(tmp_path / "a.csv")


def test_a_long_csv_is_written_in_pieces_that_join(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_ROWS_AT_ONCE", 5)
    assert_same(read_decoded(written(example(), tmp_path / "a.csv")), example())


def test_matlab_numbers_from_one(tmp_path):
    stored = loadmat(written(example(), tmp_path / "a.mat"), squeeze_me=True)
    assert stored["trial"].tolist() == [0, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 0]
    assert [["", *stored["epoch_names"]][int(n)] for n in stored["epoch"]] == LABELS
    assert (stored["position_unit"], stored["position_covariance"].shape) == ("cm", (12, 2, 2))


def test_matlab_has_each_variable_under_a_name_that_it_accepts(tmp_path):
    stored = loadmat(written(with_behaviour(), tmp_path / "a.mat"), squeeze_me=True)
    assert stored["variable_keys"][-2:].tolist() == ["emg", "head_angle"]
    assert stored["emg_channels"].tolist() == ["biceps (long)", "=triceps"]
    assert (stored["head_angle_unit"], stored["head_angle_wraps_at"]) == ("deg", -180)


def test_neo_opens_the_nix_file(tmp_path):
    pytest.importorskip("nixio")
    with neo.io.NixIO(str(written(example(), tmp_path / "a.nix")), mode="ro") as source:
        block = source.read_block()
    (position,) = block.segments[1].filter(name="position")
    assert (position.t_start, position.units) == (10 * pq.s, pq.cm)
    assert_array_equal(position.magnitude, example().position[8:].magnitude)
    assert block.annotations["used_truth"] == example().used_truth
    assert_same(read_decoded(tmp_path / "a.nix"), example())


def test_the_nwb_file_is_valid_and_converts_to_metres(tmp_path):
    pynwb = pytest.importorskip("pynwb")
    path = written(example(), tmp_path / "a.nwb")
    assert pynwb.validate(path=str(path)) == []
    with pynwb.NWBHDF5IO(str(path), "r") as source:
        content = source.read()
        position = content.processing["decoded"]["position"]
        assert position.unit == "meters"
        assert_allclose(position.get_data_in_units(), example().position.magnitude / 100, 1e-6)
        assert_allclose(content.trials["start_time"][:], [1.57, 1.78, 10])
        assert [list(tags) for tags in content.epochs["tags"][:2]] == [["hold"], ["=1+1"]]
    assert_same(read_decoded(path), example())


def test_nwbinspector_finds_nothing_that_the_facts_allow_to_avoid(tmp_path):
    inspector = pytest.importorskip("nwbinspector")
    from pynwb.file import Subject

    from support.nwb import new_file, save

    content = new_file(institution="A university", experimenter=["Family, Given"])
    content.subject = Subject(
        subject_id="m1", species="Macaca mulatta", sex="F", age="P8Y", description="Made up."
    )
    content.add_unit(spike_times=[0.5])
    recording = read(save(content, tmp_path / "recording.nwb"))
    decoded = with_behaviour(
        lengths=np.array([12]), starts=[1.5] * pq.s, position=np.ones((12, 1)) * pq.dimensionless
    )
    write_decoded(decoded, tmp_path / "a.nwb", recording=recording)
    findings = inspector.inspect_nwbfile(tmp_path / "a.nwb")
    assert [each.check_function_name for each in findings] == ["check_processing_module_name"]


def test_a_result_without_trials_gets_no_table_of_them(tmp_path):
    pynwb = pytest.importorskip("pynwb")
    whole = {"lengths": np.array([12]), "starts": [0] * pq.s, "trials": np.array([[0, 12]])}
    decoded = with_behaviour(**whole, targets=None)
    write_decoded(decoded, tmp_path / "a.nwb")
    with pynwb.NWBHDF5IO(str(tmp_path / "a.nwb"), "r") as file:
        assert file.read().trials is None
    assert read_decoded(tmp_path / "a.nwb").trials.tolist() == [[0, 12]]
