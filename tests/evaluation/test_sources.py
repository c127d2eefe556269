import os
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import neo_decoders as nd
from neo_decoders.evaluation.pieces import Piece
from neo_decoders.evaluation.sources import as_sources
from support.linear import recording
from support.notes import refuses, warns_of

DAYS = recording(800, poisson=True).split(0.5)
COUNTS, HANDS = ["day0.npz", "day1.npz"], ["hand0.csv", "hand1.csv"]


@pytest.fixture(autouse=True)
def two_days(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for day, counts, hand in zip(DAYS, COUNTS, HANDS, strict=True):
        np.savez(counts, counts=day.counts, bin_size=0.05)
        table = np.c_[np.arange(len(day)) * 0.05, day.position.magnitude]
        np.savetxt(hand, table, delimiter=",", header="time,x,y", comments="")


def scores(read_options, **more):
    return nd.compare("kalman", COUNTS[0], test=COUNTS[1], read_options=read_options, **more)


def test_each_recording_is_scored_against_its_own_behaviour_file():
    table = scores({"behaviour_file": HANDS})
    assert table.query("metric == 'r2' and variable == 'position'").value.min() > 0.5
    assert_frame_equal(table, scores([{"behaviour_file": hand} for hand in HANDS]))


def test_one_behaviour_file_for_two_recordings_is_refused():
    with refuses("behaviour_file"):
        scores({"behaviour_file": HANDS[0]})
    with refuses("behaviour_file"):
        nd.compare("kalman", COUNTS, read_options={"behaviour_file": HANDS[0]})
    with refuses("behaviour_file") as caught:
        scores({"behaviour_file": HANDS[:1]})
    assert "lists 1" in str(caught.value)


def test_workers_get_absolute_paths():
    [file] = as_sources(COUNTS[0], None, None, {"behaviour_file": HANDS[0]})[0].values()
    assert file.path.is_absolute()
    assert Path(file.options["behaviour_file"]).is_absolute()


def test_a_stored_piece_depends_on_exactly_the_files_that_were_read(monkeypatch):
    runs, run = [], Piece.run
    monkeypatch.setattr(Piece, "run", lambda *arguments: runs.append(1) or run(*arguments))
    first = scores({"behaviour_file": HANDS}, store="kept")
    Path("day0.html").write_text("a report")
    Path("day0.mat").write_text("a namesake")
    assert_frame_equal(scores({"behaviour_file": HANDS}, store="kept"), first)
    assert len(runs) == 1
    for number, used in enumerate([*COUNTS, *HANDS], start=2):
        os.utime(used, ns=(0, 0))
        scores({"behaviour_file": HANDS}, store="kept")
        assert len(runs) == number


def test_a_store_takes_an_option_longer_than_any_file_name():
    options = {"behaviour_file": HANDS, "counts": "counts" + " " * 300, "bin_size": "50 ms"}
    assert not scores(options, store="kept").error.any()


def test_a_missing_file_costs_only_its_own_rows_with_a_store():
    options = {"behaviour_file": HANDS}
    with warns_of("failure"):
        table = nd.compare("kalman", [COUNTS[0], "gone.npz"], read_options=options, store="kept")
    assert table[table.error != ""].recording.tolist() == ["gone.npz"]


def test_a_file_that_is_listed_twice_is_scored_once_with_a_warning():
    with warns_of("repeated_recording") as found:
        table = nd.compare("kalman", COUNTS[:1] * 2, read_options={"behaviour_file": HANDS[0]})
    assert found[0].subjects == (COUNTS[0],)
    assert table.fold.nunique() == 5 and found[0] in nd.get_notes(table)


def test_one_trials_file_for_two_recordings_is_questioned():
    Path("trials.csv").write_text("start,stop\n0,5\n")
    with warns_of("shared_trials_file"):
        as_sources(COUNTS, None, None, {"trials_file": "trials.csv"})
