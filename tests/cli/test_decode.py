from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import neo_decoders as nd
from neo_decoders.evaluation import replay
from support.command import NAMES, record, refusal, succeed


@pytest.fixture
def decoder(halves):
    return nd.get_decoder("kalman", lag="100 ms").fit(halves[0])


def test_fit_shows_what_it_chose_and_info_shows_it_again(train):
    shown = succeed("fit", train, *NAMES, "-d", "kalman:lag=auto", "-o", "k.npz").out
    description = nd.load_decoder("k.npz").describe()
    assert description["lag"] in shown and "12 of 12" in shown
    assert record("info", "k.npz")["description"] == description


@pytest.mark.parametrize("steps", ["all", "artefacts,rare_units"])
def test_preprocessing_is_shown_and_can_be_skipped(train, saved, steps):
    usual = record("info", saved)["description"]["preprocessing"]
    assert usual in succeed("info", saved).out
    found = record("fit", train, *NAMES, "-d", f"kalman:skip_steps={steps},lag=50ms", "-o", "k.npz")
    on, _, off = found["description"]["preprocessing"].partition("off:")
    assert "artefacts" in usual and "artefacts" in off and "artefacts" not in on
    assert found["description"]["lag"] == "50 ms"


@pytest.mark.parametrize("method", ["decode", "smooth"])
def test_the_written_estimate_and_its_scores_are_the_librarys(
    saved, held_out, halves, decoder, method
):
    more = ["--smooth"] * (method == "smooth")
    found = record("decode", saved, held_out, *NAMES, "-o", "out.csv", *more)
    data = halves[1].replace(position=halves[1].position)  # velocity is derived afresh
    expected = getattr(decoder, method)(data)
    assert_allclose(
        nd.read_decoded("out.csv").position.magnitude, expected.position.magnitude, atol=1e-9
    )
    scores = nd.score(expected, data)
    assert_allclose([row["value"] for row in found["scores"]], scores["value"])


def test_spikes_alone_are_decoded_and_drawn_but_not_scored(saved, halves, tmp_path):
    savemat("spikes.mat", {"rate": halves[1].counts})
    assert record("decode", saved, "spikes.mat", "--plot", "out.png")["scores"] == []
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_scores_say_that_the_true_start_was_given(saved, held_out):
    shown = succeed("decode", saved, held_out, *NAMES, "--initial", "true").out
    assert "Given the true start." in shown and "position MSE (cm²)" in shown


def test_smoothing_and_the_training_recording_are_flagged_everywhere(saved, train, held_out):
    plain = record("decode", saved, held_out)
    assert not (plain["smoothed"] or plain["seen_in_training"] or plain["warnings"])
    words = ["decode", saved, train, "--smooth", "-o", "e.csv", "--plot", "e.svg", "--overwrite"]
    found, result = record(*words), succeed(*words)
    for each in (found, *found["scores"], vars(nd.read_decoded("e.csv"))):
        assert each["smoothed"] and each["seen_in_training"]
    assert "fitted on this recording" in result.out
    for flag in ("smoothed with later spikes", "not held out from training"):
        assert result.out.lower().count(flag) == 3 and flag in Path("e.svg").read_text("utf-8")


def test_chance_stands_beside_each_score(saved, held_out):
    rows = record("decode", saved, held_out, "--chance", "3")["scores"]
    assert all(row["chance"] < row["value"] for row in rows if row["metric"] == "r2")
    assert "by chance" in succeed("decode", saved, held_out, "--chance", "3").out


def test_realtime_reports_the_percentiles_of_the_replay(saved, held_out, monkeypatch):
    words = ["decode", saved, held_out, *NAMES, "--realtime", "--speed", "200"]
    latency = record(*words)["latency"]
    assert 0 < latency["median"] <= latency["p99"] <= latency["worst"]
    known = replay.Replay(None, np.arange(101) / 1000)
    monkeypatch.setattr(replay, "replay", lambda *_, **__: known)
    shown = " ".join(succeed(*words).out.split())
    assert "median 50.0 ms 99th percentile 99.0 ms worst 100 ms later than a bin 50 of 101" in shown


def test_stored_counts_are_summed_into_wider_bins(train, held_out, halves):
    assert record("fit", train, *NAMES, "--rebin", "100ms", "-o", "wide.npz")["bin_size"] == 0.1
    assert record("decode", "wide.npz", held_out, *NAMES)["n_bins"] == len(halves[1]) // 2
    assert "bins of 100 ms" in refusal("decode", "wide.npz", held_out, *NAMES, "--rebin", "200ms")


def test_an_existing_file_is_refused_before_any_reading(saved):
    before = saved.read_bytes()
    assert "--overwrite" in refusal("fit", "absent.mat", "-o", saved)
    assert saved.read_bytes() == before


def test_overwrite_replaces_an_output(saved, train):
    succeed("fit", train, *NAMES, "-d", "optimal_linear", "-o", saved, "--overwrite")
    assert nd.load_decoder(saved).name == "optimal_linear"


def test_no_input_is_overwritten_under_any_name(saved, train, held_out, tmp_path):
    (tmp_path / "link.mat").symlink_to(train)
    (tmp_path / "reach.ns2").write_bytes(b"samples")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for words in (
        ["fit", train, "-o", "train.mat"],
        ["fit", train, "-o", "link.mat"],
        ["fit", "reach.nev", "-o", "reach.ns2"],
        ["decode", saved, train, "-o", train],
        ["decode", saved, train, "--behaviour-file", held_out, "-o", held_out],
    ):
        assert "is an input" in refusal(*words, *NAMES, "--overwrite")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
