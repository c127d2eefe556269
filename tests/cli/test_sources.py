"""Each recording's own second files."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from neo_decoders.evaluation import sources
from support.command import NAMES, record, refusal, succeed

KALMAN = (*NAMES, "-d", "kalman")
PAIR = ("compare", "a.mat", "--test", "b.mat", *KALMAN)


@pytest.fixture(autouse=True)
def files(in_an_empty_folder, halves):
    """Two recordings of one length, so that only the flags can tell whose behaviour is whose."""
    for name, half in zip("ab", halves, strict=True):
        counts, position = half.counts[:400], half.position.magnitude[:400]
        savemat(f"{name}.mat", {"rate": counts})
        savemat(f"{name}-kin.mat", {"kin": position})
        savemat(f"{name}-whole.mat", {"rate": counts, "kin": position})


def errors(*words):
    found = record(*words)["recordings"]
    return [each["ranking"][0]["scores"]["position_mse"]["mean"] for each in found]


def test_the_test_recording_is_scored_against_its_own_behaviour():
    apart = errors(*PAIR, "--behaviour-file", "a-kin.mat", "--test-behaviour-file", "b-kin.mat")
    whole = errors("compare", "a-whole.mat", "--test", "b-whole.mat", *KALMAN)
    mixed = ["a-whole.mat", "--test", "b.mat", "--test-behaviour-file", "b-kin.mat"]
    assert apart == whole == errors("compare", *mixed, *KALMAN)


@pytest.mark.parametrize("jobs", [[], ["--jobs", "1"]])
def test_each_file_has_its_own_in_the_same_order(jobs):
    own = ["--behaviour-file", "a-kin.mat", "--behaviour-file", "b-kin.mat"]
    apart = errors("compare", "a.mat", "b.mat", *own, *KALMAN, *jobs)
    assert apart == errors("compare", "a-whole.mat", "b-whole.mat", *KALMAN)


def test_a_clusters_workers_get_each_recordings_own_files_by_absolute_path(monkeypatch):
    distributed = pytest.importorskip("distributed")
    words = [*PAIR, "--behaviour-file", "a-kin.mat", "--test-behaviour-file", "b-kin.mat"]
    expected, read, opened = errors(*words), sources.read, []

    def noting(path, **options):
        opened.append((path, Path(options["behaviour_file"])))
        return read(path, **options)

    monkeypatch.setattr(sources, "read", noting)
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(1, 1, processes=False, **place) as cluster:
        assert errors(*words, "--scheduler", cluster.scheduler_address) == pytest.approx(expected)
    assert opened == [(Path.cwd() / f"{n}.mat", Path.cwd() / f"{n}-kin.mat") for n in "ab"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*PAIR], "--test-behaviour-file once for each --test"),
        (["compare", "a.mat", "b.mat"], "cannot be the behaviour of 2 recordings"),
        (["fit", "a.mat", "b.mat", "-o", "k.npz"], "cannot be the behaviour of 2 recordings"),
        ([*PAIR, "--test-behaviour-file", "./a-kin.mat"], "have the same behaviour"),
        ([*PAIR, "--test-behaviour-file", "copy.mat"], "have the same behaviour"),
        ([*PAIR, "--behaviour-file", "b-kin.mat"], "does not match the 2 recordings"),
        (["compare", "a.mat", "--test-behaviour-file", "b-kin.mat"], "is for a --test recording"),
    ],
)
def test_one_behaviour_file_never_serves_two_recordings(words, message):
    shutil.copy("a-kin.mat", "copy.mat")
    assert message in refusal(*words, "--behaviour-file", "a-kin.mat")


def test_one_table_of_trials_for_two_recordings_is_doubted():
    Path("trials.csv").write_text("start (s),stop (s)\n0,5\n5,10\n10,20\n", encoding="utf-8")
    words = ["compare", "a-whole.mat", "--test", "b-whole.mat", *KALMAN]
    assert "serves 2 recordings" in succeed(*words, "--trials-file", "trials.csv").err
    both = ["--trials-file", "trials.csv", "--test-trials-file", "trials.csv"]
    assert "serves" not in succeed(*words, *both).err


def test_a_decoder_remembers_what_is_in_a_second_file_but_not_which_it_was():
    succeed("fit", "a.mat", "--behaviour-file", "a-kin.mat", *NAMES, "-o", "k.npz")
    assert record("decode", "k.npz", "b.mat")["scores"] == []
    assert "own --behaviour-file" in succeed("decode", "k.npz", "b.mat").out
    rows = record("decode", "k.npz", "b.mat", "--behaviour-file", "b-kin.mat")["scores"]
    expected = errors("compare", "a-whole.mat", "--test", "b-whole.mat", *KALMAN)
    assert np.isclose(rows[0]["value"], expected[0])


@pytest.mark.parametrize("adapting", [[], ["--adapt", "10s", "--recalibrate"]])
def test_decode_refuses_the_training_behaviour_for_other_spikes(adapting):
    succeed("fit", "a.mat", "--behaviour-file", "a-kin.mat", *NAMES, "-o", "k.npz")
    shutil.copy("a-kin.mat", "copy.mat")
    words = ["--behaviour-file", "copy.mat", *adapting]
    assert "the decoder was fitted on, but b.mat" in refusal("decode", "k.npz", "b.mat", *words)
    assert record("decode", "k.npz", "a.mat", *words)["seen_in_training"]


def test_the_four_directions_files_score_as_their_source_says(data_dir):
    train, test = (data_dir / "four-directions" / part for part in ("train", "test"))
    words = [train / "NeuralData1.mat", "--behaviour-file", train / "KinData1.mat"]
    words += ["--test", test / "NeuralData1.mat", "--test-behaviour-file", test / "KinData1.mat"]
    words += ["--counts", "NeuralData", "--position", "KinData", "--bin-size", "100ms"]
    (found,) = record("compare", *words, "-d", "kalman")["recordings"]
    assert found["ranking"][0]["scores"]["position_r2"]["mean"] == pytest.approx(0.64, abs=0.01)
