"""Every tutorial runs, leaves nothing behind, and computes something that is known to be right."""

import runpy
import sys
import tempfile
from importlib.metadata import distributions
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import neo_decoders as nd

TUTORIALS = Path(__file__).parents[1] / "tutorials"

pytestmark = pytest.mark.filterwarnings("ignore:.*(dial-in|silent|non-interactive):UserWarning")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a tutorial by number, on any recordings in `folder`, and return its names."""

    def run(number, folder=None):
        monkeypatch.setenv("NEO_DECODERS_DATA", str(folder or ""))
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        monkeypatch.syspath_prepend(TUTORIALS)
        monkeypatch.chdir(tmp_path)
        [path] = TUTORIALS.glob(f"{number:02}_*.py")
        names = runpy.run_path(str(path))
        printed = capsys.readouterr().out
        assert list(tmp_path.iterdir()) == []
        assert ("Data: real" in printed) == bool(folder)
        assert folder or "Data: simulated" in printed
        for claim, held, _ in names.get("claims", []):
            assert f"{'Held' if held else 'Did not hold':13} {claim}" in printed
        return names

    yield run
    plt.close("all")


def test_all_nine_are_listed_and_open_as_notebooks():
    jupytext = pytest.importorskip("jupytext")
    paths = sorted(TUTORIALS.glob("0*.py"))
    assert len(paths) == 9
    for path in paths:
        assert f"({path.name})" in (TUTORIALS / "README.md").read_text(encoding="utf-8")
        notebook = jupytext.read(path)
        assert notebook.metadata.jupytext.text_representation.format_name == "percent"
        assert notebook.cells[0].cell_type == "markdown"
        assert sum(cell.cell_type == "code" for cell in notebook.cells) > 3


def test_the_blackrock_pair_gives_back_the_simulated_hand(run):
    names = run(1)
    simulated = nd.bin_block(nd.simulation.pinball(n_units=96, duration="180 s"), "50 ms")
    n_bins = min(len(simulated), len(names["data"]))
    read = names["data"].position.magnitude[:n_bins]
    np.testing.assert_allclose(read, simulated.position.magnitude[:n_bins], atol=0.2)
    assert len(names["data"].trials) == len(simulated.trials)
    assert names["scores"].query("metric == 'r2'")["value"].min() > 0.7


def test_the_real_blackrock_pair_has_its_known_spikes(run, data_dir):
    trains = run(1, data_dir)["trains"]
    assert (len(trains), sum(map(len, trains))) == (144, 8454)


def test_wu_2002_finds_the_simulated_lag(run):
    names = run(2)
    assert names["chosen"] == "140 ms"
    assert names["ours"]["CC x"].min() > 0.9


def test_wu_2002_reproduces_the_published_table(run, data_dir):
    names = run(2, data_dir)
    gaps = (names["ours"] - names["published"]).abs().drop("linear filter")
    assert gaps[["CC x", "CC y"]].max(axis=None) < 0.01
    assert gaps["MSE"].max() < 0.5
    assert all(held for _, held, _ in names["claims"])


def test_wu_2004_has_honest_bands_and_maps_that_add_up(run):
    names = run(3)
    assert 0.9 < names["coverage"] < 0.99
    assert len(names["maps"]) == 12
    for first, second, merged, *_ in names["maps"].values():
        np.testing.assert_allclose(first + second, merged, atol=1e-6)


def test_wu_2004_comes_near_the_published_errors(run, data_dir):
    names = run(3, data_dir)
    assert names["mse"]["Kalman"] == pytest.approx(5.87, abs=0.3)
    assert names["mse"]["our default"] < 5.6
    assert set(names["wins"].eval("wins + losses + ties")) == {180}


def test_epochs_recovers_the_planted_angle(run):
    names = run(4)
    assert names["angles"].loc[2, "value"] == pytest.approx(30, abs=4)
    assert abs(names["inferred"] - 1) < abs(names["one"] - 1)


def test_epochs_calms_the_real_hold(run, data_dir):
    names = run(4, data_dir)
    assert len(names["data"].trials) == 179
    assert names["told"] < 1.3 < 1.9 < names["one"]


def test_crowded_directions_hurt_the_population_vector_most(run):
    names = run(5)
    harm = names["uniformity"].loc[90] - names["uniformity"].loc[360]
    assert harm["population_vector"] > harm["velocity_kalman"] + 2
    assert names["uniformity"].loc[90, "rayleigh_p"] < 0.001
    assert names["falls"].all()


def test_live_equals_offline_and_refit_rescues_the_bad_day(run):
    names = run(6)
    np.testing.assert_allclose(names["stepped"][:, 2:], names["offline"], atol=1e-9)
    np.testing.assert_allclose(names["fed"], names["stepped"][:100], atol=1e-9)
    held = names["summary"]["targets held (%)"]
    assert held["ReFIT"] > held["bad day, no remedy"] + 30


def test_the_plugin_is_installed_for_the_tutorial_alone(run):
    pytest.importorskip("pip")
    names = run(7)
    assert "2 passed" in names["test_report"]
    assert (names["ours"]["decoders"], names["ours"]["errors"]) == (["leaky_regression"], [])
    assert names["r2"]["leaky_regression"] > names["r2"]["optimal_linear"]
    assert not list(distributions(name="leaky-regression"))


def test_the_bridges_keep_counts_sides_and_units(run):
    pytest.importorskip("mne")
    pytest.importorskip("pynwb")
    pytest.importorskip("pynapple")
    names = run(8)
    assert names["estimate"].shape == (600, 2)
    assert names["lag"] == "100 ms"
    assert names["averages"]["left"][-1] < -0.03 < 0.03 < names["averages"]["right"][-1]
    np.testing.assert_array_equal(names["back"].counts, names["train"].counts)
    np.testing.assert_allclose(names["stored"], names["decoded"].position.rescale("m").magnitude)


@pytest.mark.parametrize("real", [False, True])
def test_each_remedy_rescues_the_new_day(run, real, request):
    with pytest.warns(nd.DriftWarning):
        names = run(9, request.getfixturevalue("data_dir") if real else None)
    r2 = names["r2"]
    assert r2.drop("none").min() > max(r2["none"] + 0.1, 0.4)
    assert names["changes"].loc["population", "changed"]
    offline = names["estimates"]["adapt"].position.magnitude
    assert np.corrcoef(names["live"][:, 0], offline[:, 0])[0, 1] > 0.99
