"""Several sessions: fitted together, held out, and adapted to."""

from pathlib import Path

import numpy as np
import pytest

import neo_decoders as nd
from neo_decoders.report.score_text import score_text
from support.command import NAMES, Html, record, refusal, succeed, write_binned

KALMAN = (*NAMES, "-d", "kalman:lag=100ms")
DAYS = [f"monkey_{day}.mat" for day in ("monday", "tuesday", "friday")]


@pytest.fixture(scope="module")
def days():
    """Three days of a minute each. On the later two, units 0 to 3 fire much faster."""
    whole = nd.bin_block(nd.simulation.pinball(n_units=24, duration="180 s", bin_size="50 ms"))
    counts, position = np.array(whole.counts), whole.position
    counts[1200:, :4] += np.random.default_rng(0).poisson(8, (2400, 4)).astype(counts.dtype)
    return [
        nd.Binned.from_arrays(counts[rows], bin_size="50 ms", position=position[rows])
        for rows in (slice(start, start + 1200) for start in (0, 1200, 2400))
    ]


@pytest.fixture(autouse=True)
def files(in_an_empty_folder, days):
    for name, day in zip(DAYS, days, strict=True):
        write_binned(name, day)


def r2(rows):
    wanted = ("position", "r2", "all")
    return {
        r["decoder"]: r["value"] for r in rows if (r["variable"], r["metric"], r["axis"]) == wanted
    }


def test_fit_takes_several_files_as_sessions(days):
    assert record("fit", *DAYS[:2], *KALMAN, "-o", "k.npz")["n_bins"] == 2400
    expected = nd.get_decoder("kalman", lag="100 ms").fit(days[:2])
    np.testing.assert_allclose(nd.load_decoder("k.npz").tuning_, expected.tuning_)
    assert record("decode", "k.npz", DAYS[1])["seen_in_training"]


@pytest.mark.parametrize(("hold_out", "fitted_on"), [("later", [1, 2]), ("each", [2, 2, 2])])
def test_whole_sessions_are_held_out(hold_out, fitted_on):
    found = record("compare", *DAYS, *KALMAN, "--hold-out", hold_out)["recordings"]
    assert [len(each["fitted_on"]) for each in found] == fitted_on
    (pair,) = record("compare", *DAYS[:2], "--test", DAYS[2], *KALMAN)["recordings"]
    assert found[-1]["scored_on"] == DAYS[2] and r2(found[-1]["scores"]) == r2(pair["scores"])


@pytest.mark.filterwarnings("ignore:20 s is little")
def test_decode_adapts_on_the_start_and_scores_only_the_rest(days):
    succeed("fit", DAYS[0], *KALMAN, "-o", "k.npz")
    assert "--adapt" in succeed("decode", "k.npz", DAYS[1]).err
    words = ["decode", "k.npz", DAYS[1], "--adapt", "20s"]
    found = record(*words, "-o", "rest.csv", "--save-adapted", "new.npz")
    start, rest = days[1][:400], days[1][400:]
    expected = nd.load_decoder("k.npz").adapt(start).decode(rest).position.magnitude
    for estimate in (nd.read_decoded("rest.csv"), nd.load_decoder("new.npz").decode(rest)):
        np.testing.assert_allclose(estimate.position.magnitude, expected, atol=1e-6)
    assert {row["n_bins"] for row in found["scores"]} == {800} and "far from" not in str(found)
    assert r2(found["scores"])["kalman"] > r2(found["scores_without_adapting"])["kalman"]
    assert {row["unit"] for row in found["drift"][:-1] if row["changed"]} >= {"0", "1", "2", "3"}
    assert not record(*words, "--recalibrate")["seen_in_training"]
    assert "leaves some of the session" in refusal("decode", "k.npz", DAYS[1], "--adapt", "1min")


def test_the_report_shows_each_session_with_and_without_adapting():
    tests = [word for day in (*DAYS[1:], "absent.mat") for word in ("--test", day)]
    words = ["compare", DAYS[0], *tests, *NAMES, "-d", "kalman", "--adapt", "20s", "--recalibrate"]
    tuesday, friday, absent = record(*words, "--report", "page.html")["recordings"]
    scores = [r2(each["scores"]) for each in (tuesday, friday)]
    assert list(scores[0]) == ["kalman", "kalman, adapted", "kalman, recalibrated"]
    assert {row["n_bins"] for row in friday["scores"]} == {800} and absent["failures"]
    page, shown = Html(Path("page.html").read_text(encoding="utf-8")), succeed(*words).out
    for label in scores[0]:
        values = [each[label] for each in scores]
        row = [label, *(score_text("r2", value) for value in (np.mean(values), *values))]
        assert "".join(row) in page.text and " ".join(row) in " ".join(shown.split())
    assert "far from" not in page.text
    assert "Units that changed" in page.text and "without adapting; " in page.text
    assert any("on each session" in picture["alt"] for picture in page.all("img"))


def test_adapt_alone_scores_each_later_file():
    found = record("compare", *DAYS, *KALMAN, "--adapt", "20s")
    assert [each["file"] for each in found["recordings"]] == DAYS[1:] and found["adapt"] == 20


def test_units_that_change_within_one_file_do_not_point_to_a_flag_that_it_refuses(days):
    counts, position = (
        np.vstack([getattr(d, n) for d in days[:2]]) for n in ("counts", "position")
    )
    write_binned("both.mat", nd.Binned.from_arrays(counts, bin_size="50 ms", position=position))
    said = succeed("compare", "both.mat", *NAMES, "-d", "linear_filter", "--folds", "2").err
    assert "change within the recording" in said and "adapt" not in said


def test_without_adapting_a_later_session_points_to_the_flag():
    result = succeed("compare", *DAYS, *KALMAN, "--hold-out", "later")
    assert "Use --adapt" in result.err and "Over 2 sessions, kalman" in result.out
