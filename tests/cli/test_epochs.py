import re
from contextlib import nullcontext

import numpy as np
import pytest

import neo_decoders as nd
from support.command import NAMES, Html, record, refusal, run, succeed, write_binned
from support.epoch_analysis import out_and_back

TRIALS = ("--trials", "edges", "--first-bin", "0", "--targets", "goals")
QUICK = ("--folds", "2", "--lag", "100ms", "--components", "3")


@pytest.fixture(scope="module")
def reaches():
    return nd.bin_block(nd.simulation.center_out(n_units=16, n_trials=32, bin_size="50 ms"))


@pytest.fixture
def file(tmp_path, reaches):
    more = {"edges": reaches.trials, "goals": reaches.targets.magnitude}
    return write_binned(tmp_path / "reaches.mat", reaches, **more)


@pytest.mark.usefixtures("undrawn")
def test_the_tables_are_the_librarys_and_the_figures_are_saved(file, tmp_path):
    words = ["epochs", file, *NAMES, *TRIALS, *QUICK, "--window", "2.5cm", "--figures", "figures"]
    found = record(*words)
    names = {"counts": "rate", "position": "kin", "trials": "edges", "targets": "goals"}
    block = nd.read(file, **names, first_bin=0, bin_size="50 ms", length_unit="cm")
    with pytest.warns(UserWarning, match="dial-in|epochs") if found["warnings"] else nullcontext():
        expected = nd.analysis.epoch_analysis(
            block, window="2.5 cm", lag="100 ms", n_folds=2, n_components=3
        )
    for name in ("metrics", "subspaces"):
        values = np.array([row["value"] for row in found[name]], dtype=float)
        np.testing.assert_allclose(values, expected.tables[name]["value"])
    saved = sorted(str(path.relative_to(tmp_path)) for path in (tmp_path / "figures").iterdir())
    assert saved == found["figures"] and any("principal-angle" in name for name in saved)
    assert "--overwrite" in refusal(*words)


def test_the_files_own_labels_are_used_and_stay_text(tmp_path, reaches):
    odd = "<script>$\\x$[/b]"
    labels = np.where(np.linalg.norm(reaches.velocity.magnitude, axis=1) > 4, odd, "_rest")
    path = write_binned(
        tmp_path / "own.mat", reaches, names=labels.astype(object), edges=reaches.trials
    )
    words = [*NAMES, *TRIALS[:4], *QUICK, "--epochs", "names", "--report", "page.html"]
    shown = succeed("epochs", path, *words).out
    assert odd in shown and "d-ratio" in shown and "upper bound" in shown
    page = Html((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert odd in page.text and not page.all("script") and len(page.all("img")) > 12


def test_targets_without_a_window_ask_for_it(file):
    message = refusal("epochs", file, *NAMES, *TRIALS)
    assert "--window" in message and "label_epochs" not in message


def test_the_suggested_flags_find_the_holds_of_trials_with_a_return(tmp_path):
    data = out_and_back()
    more = {"edges": data.trials, "goals": data.targets.magnitude}
    words = ["epochs", write_binned(tmp_path / "far.mat", data, **more), *NAMES, *TRIALS, *QUICK]
    suggested = re.search(r"suggests (.*), which", run(*words).err)[1].split()
    by_hand, automatic = record(*words, *suggested), record(*words, "--window", "auto")
    assert by_hand["epochs"] == automatic["epochs"]
    assert [row["n_trials"] for row in by_hand["epochs"] if row["epoch"] == "hold"] == [40]
    assert by_hand["settings"]["cut"]


def test_a_window_that_finds_no_holds_brings_a_suggestion(tmp_path):
    data = out_and_back()
    more = {"edges": data.trials, "goals": data.targets.magnitude}
    path = write_binned(tmp_path / "far.mat", data, **more)
    found = record("epochs", path, *NAMES, *TRIALS, *QUICK, "--window", "3cm", "--soft-normalise")
    assert any("Only 0 of 40 trials" in each and "--offset" in each for each in found["warnings"])
    assert "direction_error" not in {row["metric"] for row in found["metrics"]}
