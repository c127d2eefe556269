import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import joblib
import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from sklearn.exceptions import ConvergenceWarning, InconsistentVersionWarning

import neo_decoders as nd
from neo_decoders import notes
from neo_decoders.decoders.kalman import Kalman
from neo_decoders.evaluation import experiment, sources, store
from neo_decoders.evaluation.fit_notes import (
    FitNotes,
    PlainWarning,
    publish_summary,
    recording_warnings,
    reissue,
)
from neo_decoders.exceptions import ExclusionWarning, RepairWarning
from neo_decoders.messages import Notation, spell, using
from neo_decoders.notes import Note, collect
from support.linear import recording
from support.notes import warns_of

OF_THE_DATA = Note("read", "guessed", "test_unit", "Taken as cm.", ("hand",), warned=True)
DATA = replace(recording(400, poisson=True), notes=(OF_THE_DATA,))


def silent(*units, warned=False):
    return Note("fit", "left out", "silent", f"Left out {', '.join(units)}.", units, warned)


def test_a_kind_is_published_once_with_all_its_subjects_and_its_count():
    fits = [FitNotes([silent("a")]), FitNotes([]), FitNotes([silent("b", "c", warned=True)])]
    with collect() as made, warns_of("silent", ExclusionWarning) as warned:
        [note] = publish_summary(fits)
    assert made == warned == [note]
    assert note.subjects == ("a", "b", "c")
    assert note.message.startswith("Left out b, c.")
    assert "2 of 3" in note.message
    assert "a, b, c" in note.message


def test_decoders_and_recordings_are_named_only_where_they_differ():
    def summary(has_it):
        pairs = [(decoder, day) for decoder in ("kalman", "ridge") for day in ("mon", "tue")]
        fits = [FitNotes([silent("a")] if has_it(*pair) else [], *pair) for pair in pairs]
        [note] = publish_summary(fits)
        return {name for name in ("kalman", "ridge", "mon", "tue") if name in note.message}

    assert summary(lambda decoder, day: True) == set()
    assert summary(lambda decoder, day: decoder == "ridge") == {"ridge"}
    assert summary(lambda decoder, day: day == "tue") == {"tue"}
    assert summary(lambda *pair: pair == ("kalman", "mon")) == {"kalman", "mon"}


def test_kinds_go_by_stage_action_and_topic_and_never_by_words():
    note = silent("a")
    others = [note._replace(topic="rare"), note._replace(action="clipped")]
    others += [note._replace(stage="decode"), note._replace(message="Quite other words.")]
    with warnings.catch_warnings(action="error"):
        assert len(publish_summary(FitNotes([each]) for each in [note, *others])) == 4


def test_a_lone_fit_keeps_its_words():
    assert publish_summary([FitNotes([silent("a"), silent("a")], "kalman")]) == (silent("a"),)
    [both] = publish_summary([FitNotes([silent("a"), silent("b")])])
    assert both.message == "Left out a. Left out b."


def test_files_that_were_read_in_different_ways_each_keep_their_note():
    fits = [FitNotes([silent(unit, warned=True)], recording=f"{unit}.npz") for unit in "ab"]
    with warns_of("silent") as warned:
        summary, *each = publish_summary(fits, "recordings", itemise=True)
    assert warned == [summary]
    assert [note.message for note in each] == ["a.npz: Left out a.", "b.npz: Left out b."]
    quiet = [FitNotes([silent(unit)], recording=f"{unit}.npz") for unit in "ab"]
    assert list(publish_summary(quiet, "recordings", itemise=True)) == each


def talkative():
    """A decoder with a note and a plain warning. Being local, it travels to workers by value."""

    class Talkative(Kalman):
        def learn(self, training):
            notes.warn("clipped", "test_fit", f"Try {spell('lag', 1)}.", [len(training)])
            warnings.warn("did not converge", ConvergenceWarning, stacklevel=1)
            super().learn(training)

        def advance(self, counts, memory):
            if len(counts) > 100:
                notes.note("mended", "test_decode", "Filled in.")
            return super().advance(counts, memory)

    return Talkative()


def flags():
    class Flags(Notation):
        def option(self, name, value):
            return f"--{name} {value}"

    return Flags()


@pytest.mark.parametrize("route", ["serial", "loky", "threading", "stored"])
def test_notes_and_plain_warnings_arrive_once_by_any_route(route, tmp_path):
    backend = route if route in ("loky", "threading") else "sequential"
    for _ in range(2 if route == "stored" else 1):
        with (
            joblib.parallel_config(backend=backend, n_jobs=2),
            using(flags()),
            warnings.catch_warnings(record=True, action="always") as caught,
        ):
            table = nd.compare(
                {"mine": talkative(), "other": "optimal_linear"},
                DATA,
                n_folds=3,
                chance=1,
                store=tmp_path if route == "stored" else None,
            )
        assert [each.category for each in caught] == [RepairWarning, ConvergenceWarning]
        data, fit, decode = [note for note in nd.get_notes(table) if note.topic.startswith("test_")]
        assert data == OF_THE_DATA and fit == caught[0].message.note
        assert (fit.stage, decode.stage) == ("fit", "decode")
        assert fit.subjects == ("267", "266")
        assert all(words in fit.message for words in ("--lag 1", "3 of 6", "mine"))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stored_piece_names_the_decoder_by_its_present_label(tmp_path):
    decoder = talkative()
    for label in ("first", "second"):
        table = nd.compare({label: decoder, "other": "kalman"}, DATA, n_folds=2, store=tmp_path)
    [note] = [note for note in nd.get_notes(table) if note.topic == "test_fit"]
    assert "second" in note.message and "first" not in note.message


def test_a_piece_of_another_layout_is_computed_again(tmp_path):
    expected = nd.compare("kalman", DATA, store=tmp_path)
    for path in tmp_path.iterdir():
        store._STORED._replace(version=2).write(path, [[[], [("words", False)]]], overwrite=True)
    assert_frame_equal(nd.compare("kalman", DATA, store=tmp_path), expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fit_for_several_sessions_counts_once_and_one_that_fails_keeps_its_notes():
    class Failing(Kalman):
        def learn(self, training):
            notes.note("questioned", "test_doubt", "Odd.")
            raise ValueError("No.")

    tests = [recording(200, seed=seed, poisson=True) for seed in (1, 2)]
    table = nd.compare({"mine": talkative(), "bad": Failing()}, DATA, test=tests)
    messages = {note.topic: note.message for note in nd.get_notes(table)}
    assert "1 of 2 fits, with mine" in messages["test_fit"]
    assert "1 of 2 fits, with bad" in messages["test_doubt"]
    assert "both test sets" in messages["test_decode"]


def test_a_file_that_every_decoder_reads_is_noted_once(tmp_path, monkeypatch):
    def read(path, **options):
        if path.stem == "odd":
            notes.warn("guessed", "test_clock", "Taken as ms.")
        return nd.simulation.pinball(n_units=5, duration="10 s")

    monkeypatch.setattr(sources, "read", read)
    files = {name: tmp_path / f"{name}.npz" for name in ("odd", "plain")}
    with warns_of("test_clock") as warned:
        table = nd.compare(["kalman", "optimal_linear"], files, n_folds=2)
    [note] = warned
    assert note.stage == "read" and note in nd.get_notes(table)
    assert "1 of 2 recordings, on odd" in note.message
    with warns_of("test_clock") as warned:
        nd.compare(["kalman", "optimal_linear"], files["odd"], n_folds=2)
    assert [note.message for note in warned] == ["Taken as ms."]


def test_the_notes_of_scoring_every_fold_are_one():
    def broken(estimate, truth, std):
        notes.warn("questioned", "test_metric", "Odd.")
        return np.nan

    found = experiment.run_experiment("kalman", DATA, n_folds=3, chance=1)
    with pytest.MonkeyPatch.context() as patch, warns_of("test_metric") as warned:
        patch.setattr(experiment, "choose_metrics", lambda names: [nd.Metric("broken", broken)])
        table = found.table()
    assert [note.stage for note in warned] == ["score"] and warned[0] in nd.get_notes(table)


def test_threads_that_overlap_keep_their_own_warnings_and_restore_the_filters():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with recording_warnings() as recorded:
            first_in.set()
            second_in.wait(10)
            warnings.warn("first", stacklevel=1)
        first_out.set()
        return recorded

    def second():
        first_in.wait(10)
        with recording_warnings() as recorded:
            second_in.set()
            first_out.wait(10)
            warnings.warn("second", stacklevel=1)
        return recorded

    before = list(warnings.filters), warnings.showwarning
    with ThreadPoolExecutor(2) as pool:
        found = [each.result() for each in [pool.submit(first), pool.submit(second)]]
    assert [[each.message for each in own] for own in found] == [["first"], ["second"]]
    assert (list(warnings.filters), warnings.showwarning) == before


def test_a_class_that_cannot_be_made_again_gives_way_to_its_base():
    with recording_warnings() as recorded:
        versions = {"current_sklearn_version": "2", "original_sklearn_version": "1"}
        warnings.warn(InconsistentVersionWarning(estimator_name="Ridge", **versions), stacklevel=1)
    unknown = PlainWarning("x", (("not_loaded", "Odd"), ("builtins", "RuntimeWarning")))
    with warnings.catch_warnings(record=True, action="always") as caught:
        reissue([*recorded, unknown, unknown])
    assert [each.category for each in caught] == [UserWarning, RuntimeWarning]
