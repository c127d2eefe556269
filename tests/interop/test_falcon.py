import shutil
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from support.notes import warns_of

evaluator = pytest.importorskip("falcon_challenge.evaluator")

from falcon_challenge.dataloaders import load_nwb  # noqa: E402
from pynwb import NWBHDF5IO, NWBFile, TimeSeries  # noqa: E402
from pynwb.behavior import BehavioralTimeSeries  # noqa: E402
from sklearn.metrics import r2_score  # noqa: E402

from neo_decoders.interop.falcon import FalconDecoder, read_falcon  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:.*(little to adapt on|The fit leaves out)")

SIZES = {"m1": (64, 16), "m2": (96, 2), "h1": (176, 7)}


def file_name(task, session, part):
    if task == "m1":
        return f"sub-MonkeyL-held-in-{part}_ses-{session}_behavior+ecephys.nwb"
    if task == "h1":
        return f"{session}_{part}.nwb"
    run, day = session.split("_")
    date = f"{day[:4]}-{day[4:6]}-{day[6:]}"
    return f"sub-MonkeyN-held-in-{part}_ses-{date}-{run}_behavior+ecephys.nwb"


def session(task, n_bins, seed, is_later):
    """Counts that are tuned to two rhythms. On a later day, every channel has another gain."""
    (n_channels, n_outputs), fixed = SIZES[task], np.random.default_rng(0)
    random = np.random.default_rng(seed)
    rhythms = np.sin(np.arange(n_bins)[:, None] * [0.11, 0.17] + random.uniform(0, 6, 2))
    rates = np.exp(rhythms @ fixed.normal(0, 0.3, (2, n_channels)))
    targets = rhythms @ fixed.normal(0, 0.02, (2, n_outputs))
    targets += random.normal(0, 0.001, targets.shape)
    return random.poisson(rates * (fixed.uniform(0.3, 4, n_channels) if is_later else 1)), targets


def write(path, task, counts, targets):
    content = NWBFile("made up", path.stem, datetime(2020, 1, 1, tzinfo=UTC))
    starts = 1 + np.arange(len(counts)) * 0.02
    stamps = starts if task == "m2" else starts + 0.02
    for column in counts.T:
        content.add_unit(spike_times=np.repeat(starts + 0.01, column))
    for first in range(0, len(counts) - 50, 50):
        content.add_trial(stamps[first], stamps[first + 50])

    def series(name, values):
        if task == "h1":
            return TimeSeries(name=name, data=values, unit="AU", rate=0.02, offset=stamps[0])
        return TimeSeries(name=name, data=values, unit="AU", timestamps=stamps)

    content.add_acquisition(series("eval_mask", np.arange(len(counts)) % 50 >= 5))
    if task == "h1":
        content.add_acquisition(series("OpenLoopKinematics", targets.cumsum(axis=0)))
        content.add_acquisition(series("OpenLoopKinematicsVelocity", targets))
        content.add_acquisition(series("TrialNum", np.arange(len(counts)) // 50))
    else:
        parts = [series(f"part{number:02}", values) for number, values in enumerate(targets.T)]
        name = "preprocessed_emg" if task == "m1" else "finger_vel"
        content.add_acquisition(BehavioralTimeSeries(parts, name=name))
    with NWBHDF5IO(path, "w") as file:
        file.write(content)
    return path


class Made:
    """A task's files: a day to train on, and a later day's calibration and evaluation."""

    def __init__(self, folder, task):
        self.task, self.sessions = task, evaluator.DATASET_HELDINOUT_MAP[task]["held_in"]
        first = self.sessions[0]
        self.training = write(folder / "train.nwb", task, *session(task, 1500, 1, False))
        self.calibration, self.minival = (
            write(folder / file_name(task, first, part), task, *session(task, n_bins, seed, True))
            for part, n_bins, seed in [("calib", 1000, 2), ("minival", 120, 3)]
        )
        self.decoder = nd.get_decoder("kalman").fit(read_falcon(self.training, task))


@pytest.fixture(scope="module")
def made_for(tmp_path_factory):
    return cache(lambda task: Made(tmp_path_factory.mktemp(task), task))


@pytest.fixture
def m2(made_for):
    return made_for("m2")


def predictions(entry, path):
    counts = read_falcon(path, entry._config.task).counts
    entry.reset([path])
    return np.vstack([entry.predict(row[None]) for row in counts])


def r2(made, predicted):
    _, targets, _, scored = load_nwb(made.minival, evaluator.FalconTask[made.task])
    return r2_score(targets[scored], predicted[scored], multioutput="variance_weighted")


@pytest.mark.parametrize("task", SIZES)
def test_falcons_evaluator_scores_what_the_adapted_decoder_decodes(
    task, made_for, tmp_path, monkeypatch
):
    made = made_for(task)
    for folder, part, source in [
        (tmp_path / task / "minival", "minival", made.minival),
        (tmp_path / task / "held_in_calib", "calib", made.calibration),
    ]:
        folder.mkdir(parents=True)
        for name in made.sessions[:4]:
            if part == "minival" or (not name.startswith("Run2") and name[-2:] not in ("_2", "_3")):
                shutil.copy(source, folder / file_name(task, name, part))
    monkeypatch.setitem(evaluator.DATASET_HELDINOUT_MAP[task], "held_in", made.sessions[:4])
    monkeypatch.setenv("EVAL_DATA_PATH", str(tmp_path))
    monkeypatch.setenv("PREDICTION_PATH_LOCAL", str(tmp_path / "prediction.pkl"))
    monkeypatch.setenv("GT_PATH", str(tmp_path / "truth.pkl"))
    made.decoder.save(tmp_path / "decoder.npz")

    entry = FalconDecoder(tmp_path / "decoder.npz", task, tmp_path / task, batch_size=3)
    result = evaluator.FalconEvaluator(split=task, dataloader_workers=0).evaluate(entry, "minival")
    score = result["submission_result"][f"minival_split_{task}"]["Held In R2 Mean"]

    adapted = nd.load_decoder(tmp_path / "decoder.npz").adapt(read_falcon(made.calibration, task))
    [offline] = adapted.decode(read_falcon(made.minival, task)).behaviour.values()
    assert score == pytest.approx(r2(made, offline.magnitude))
    assert score > 0.7


@pytest.mark.filterwarnings("ignore:.*adapt")
def test_calibration_helps_and_leaves_the_given_decoder_alone(m2):
    before = predictions(FalconDecoder(m2.decoder, "m2"), m2.minival)
    for recalibrate in (False, True):
        entry = FalconDecoder(m2.decoder, "M2", [m2.calibration], recalibrate=recalibrate)
        assert r2(m2, predictions(entry, m2.minival)) > max(0.7, r2(m2, before) + 0.1)
    assert_array_equal(predictions(FalconDecoder(m2.decoder, "m2"), m2.minival), before)


@pytest.mark.filterwarnings("ignore:.*adapt")
@pytest.mark.parametrize("task", SIZES)
def test_a_decoder_that_was_fitted_through_read_predicts_the_stored_numbers(task, made_for):
    made = made_for(task)
    decoder = nd.get_decoder("kalman", bin_size="20 ms").fit(nd.read(made.training))
    entry = FalconDecoder(decoder, task, made.calibration, recalibrate=task == "m2")
    assert r2(made, predictions(entry, made.minival)) > 0.7


def test_each_row_of_a_batch_has_its_own_sessions_decoder(m2):
    entry, counts = FalconDecoder(m2.decoder, "m2", m2.calibration), np.ones((3, 96), np.uint8)
    with warns_of("calibration_file") as unadapted:
        entry.reset([m2.minival, file_name("m2", "Run1_20201118", "eval")])
    assert unadapted[0].subjects == ("Run1_20201118",)
    assert unadapted[0] in nd.get_notes(entry)
    expected = [each.stream().step(counts[0]) for each in (*entry.sessions.values(), m2.decoder)]
    assert_allclose(entry.predict(counts), [*expected, [0, 0]])
    assert not np.allclose(*expected)


def test_only_the_scored_bins_have_targets(m2):
    counts, targets = session("m2", 1500, 1, False)
    data, scored = read_falcon(m2.training, "m2"), np.arange(1500) % 50 >= 5
    assert_array_equal(data.counts, counts)
    found = data.behaviour["finger_velocity"].magnitude
    assert_array_equal(found, np.where(scored[:, None], targets, np.nan))
    assert data.trials[1].tolist() == [50, 100]


def test_what_cannot_enter_is_explained(m2, tmp_path):
    data, kalman = read_falcon(m2.training, "m2"), nd.get_decoder("kalman")
    wider = kalman.clone().fit(nd.bin_block(data, "40 ms"))
    other = kalman.clone().fit(data.replace(behaviour={"grip": np.sin(np.arange(1500) / 9)}))
    for call, message in [
        (lambda: FalconDecoder(m2.decoder, "h2"), "Choose from: m1, m2, h1"),
        (lambda: FalconDecoder(kalman, "m2"), "not fitted"),
        (lambda: FalconDecoder(m2.decoder, "m1"), "takes 96 units"),
        (lambda: FalconDecoder(wider, "m2"), "bins of 40 ms"),
        (lambda: FalconDecoder(other, "m2"), "one variable of 2 channels"),
        (lambda: FalconDecoder(m2.decoder, "m2", tmp_path), "no file named like"),
        (lambda: FalconDecoder(m2.decoder, "m2", [m2.training]), "does not name a session"),
        (lambda: FalconDecoder(m2.decoder, "m2", recalibrate=True), "nothing to learn from"),
        (lambda: FalconDecoder(m2.decoder, "m2").predict(np.ones((1, 96))), "reset"),
        (lambda: read_falcon(m2.training, "m1"), "not a file of the task m1"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
