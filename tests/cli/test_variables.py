"""Force, muscles and angles, with no movement beside them."""

import base64
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import neo_decoders as nd
from support.command import Html, record, succeed

MUSCLES = ["FCR", "<b>ECU", "loose"]
BINS = ("--counts", "n", "--bin-size", "50ms")
GRIP = (*BINS, "--behaviour", "force=f", "--unit-of", "force=N", "--behaviour", "emg=e")
GRIP += ("--unit-of", "emg=mV", "--channel-names", f"emg={','.join(MUSCLES)}")
HEADING = (*BINS, "--behaviour", "heading=h", "--unit-of", "heading=deg")


@pytest.fixture(autouse=True)
def files(in_an_empty_folder):
    rng, time = np.random.default_rng(0), np.arange(900) * 0.05
    angle = 1.3 * time + np.sin(time)
    drives = np.c_[np.cos(angle), np.sin(angle), np.sin(2.1 * time)]
    counts = rng.poisson(np.exp(1 + drives @ rng.normal(0, 0.5, (3, 16))))
    emg = np.c_[drives[:, :2], rng.normal(0, 1e-5, 900)]
    arrays = {"n": counts, "f": 4 * drives[:, 2:], "e": emg, "h": np.degrees(angle)[:, None] % 360}
    for name, rows in (("a", slice(600)), ("b", slice(600, None))):
        savemat(f"{name}.mat", {key: values[rows] for key, values in arrays.items()})


def test_each_variable_is_ranked_and_drawn_with_its_units_and_channels():
    words = ["compare", "a.mat", "--test", "b.mat", *GRIP, "-d", "kalman,linear_filter"]
    shown = succeed(*words, "--report", "page.html").out
    page = Html(Path("page.html").read_text(encoding="utf-8"))
    for text in (shown, page.text):
        for part in ("Ranked by force R²", "Ranked by emg R²", "(N²)", "(mV²)", "<b>ECU"):
            assert part in text
        assert "Nearly flat in emg: loose." in text and "angular" not in text.lower()
    assert not page.all("b") and "velocity" not in page.text
    pictures = b"".join(base64.b64decode(img["src"].partition(",")[2]) for img in page.all("img"))
    assert b"emg: FCR" in pictures and b"force (N)" in pictures
    (found,) = record(*words, "--rank-by", "emg_variance_weighted_r2")["recordings"]
    assert found["ranking"][0]["scores"]["emg_r2"]["mean"] > 0.7


def test_the_default_comparison_of_an_angle_is_by_its_error_in_degrees(monkeypatch):
    monkeypatch.setattr("neo_decoders.cli.flags.FOR_ANY_VARIABLE", ("kalman", "linear_filter"))
    (found,) = record("compare", "a.mat", "--test", "b.mat", *HEADING)["recordings"]
    errors = [entry["scores"]["heading_angular_error"] for entry in found["ranking"]]
    assert found["ranked_by"] == "heading_angular_error" and not found["failures"]
    assert len(errors) == 2 and errors[0]["unit"] == "deg" and errors[0]["mean"] < 15


def test_fit_decode_export_and_plot_keep_the_names():
    fitted = record("fit", "a.mat", *GRIP, "-o", "k.npz")
    assert fitted["variables"]["emg"] == {"unit": "mV", "channels": MUSCLES, "circular": False}
    words = ["-o", "out.csv", "--plot", "out.svg", "--realtime", "--speed", "1e6"]
    shown = succeed("decode", "k.npz", "b.mat", *words).out
    assert "loose (nearly flat)" in shown and "force MSE" in shown
    assert list(nd.read_decoded("out.csv").variables["emg"].channels) == MUSCLES
    assert "emg: FCR" in Path("out.svg").read_text(encoding="utf-8")


def test_force_and_six_muscles_of_a_real_recording_decode_from_one_command(data_dir):
    (file,) = (data_dir / "force-emg").glob("*.mat")
    words = ["--rates", "train_data.spikeratedata", "--times", "train_data.timeframe"]
    words += ["--behaviour", "force=train_data.forcedatabin", "--unit-of", "force=N"]
    words += ["--behaviour", "emg=train_data.emgdatabin", "--unit-of", "emg=mV"]
    shown = succeed("compare", file, *words, "-d", "kalman:lag=100ms", "--folds", "2").out
    rows = dict(line.split() for line in shown.splitlines() if len(line.split()) == 2)
    assert all(float(rows[name]) > 0.3 for name in ("EDC2", "ECR2", "FCR", "FDS", "FDP", "FCU"))
    assert "(N²)" in shown and "(mV²)" in shown
