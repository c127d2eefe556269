import socket
import sys
from pathlib import Path

import numpy as np
import pytest

import neo_decoders as nd
from neo_decoders.evaluation.pieces import Piece
from neo_decoders.report.content import number
from support.command import NAMES, Html, record, refusal, run, succeed

TWO = ("-d", "optimal_linear", "-d", "kalman:lag=100ms,state=position,velocity")
KALMAN = TWO[-1]


def means(recording, score="position_mse"):
    return {entry["decoder"]: entry["scores"][score]["mean"] for entry in recording["ranking"]}


def test_the_ranking_and_the_sign_test_are_the_librarys(train, halves):
    (found,) = record("compare", train, *NAMES, *TWO, "--folds", "3")["recordings"]
    kalman = nd.get_decoder("kalman", lag="100 ms", state=("position", "velocity"))
    decoders = {KALMAN: kalman, "optimal_linear": "optimal_linear"}
    table = nd.compare(decoders, halves[0], n_folds=3)
    mse = table.query("metric == 'mse' and variable == 'position'").groupby("decoder")["value"]
    assert list(means(found)) == list(decoders)
    assert means(found) == pytest.approx(mse.mean().to_dict())
    best = found["ranking"][0]["scores"]["position_mse"]
    assert best["sd"] == pytest.approx(mse.std()[KALMAN]) and best["unit"] == "cm**2"
    expected = nd.sign_test(nd.compare(decoders, halves[0], n_folds=3, per_trial=True))
    (test,), columns = found["sign_test"], ["decoder", "against", "wins", "losses", "difference"]
    assert [test[name] for name in columns] == expected.loc[0, columns].tolist()


def test_the_table_gives_units_spread_and_what_was_told(train):
    shown = succeed("compare", train, *NAMES, *TWO, "--initial", "true").out
    assert "(cm²)" in shown and " ± " in shown and "over 5 folds" in shown
    assert f"{KALMAN} *" in shown and "* Given the true start." in shown


def test_the_default_comparison_has_auto_and_is_fair(train, held_out):
    (found,) = record("compare", train, "--test", held_out, *NAMES)["recordings"]
    entries = {entry["decoder"]: entry for entry in found["ranking"]}
    assert "auto" in entries and len(entries) == 9 and found["ranked_by"] == "velocity_mse"
    own = record("fit", train, *NAMES, "-d", "kalman:lag=auto", "-o", "k.npz")["description"]
    assert entries["kalman"]["descriptions"] == [own] and own["lag"] != "0 ms"
    assert entries["linear_filter"]["descriptions"][0]["lag"] == "0 ms"


def test_a_position_that_drifts_is_not_shown_and_comes_last_in_the_table(train):
    words = ["compare", train, *NAMES, "--folds=2", "-d", "population_vector,optimal_linear,kalman"]
    (found,) = record(*words)["recordings"]
    assert [entry["decoder"] for entry in found["ranking"] if not entry["drifts"]] == ["kalman"]
    assert list(means(found).values()) == sorted(means(found).values())
    shown, by_velocity = succeed(*words).out, means(found, "velocity_mse")
    rows = [line.split() for line in shown.splitlines() if line.split()[1:4] == ["drifts"] * 3]
    second, third = (by_velocity[row[0]] for row in rows)
    assert second < third and "against the" not in shown


def test_differences_chance_levels_and_choices_are_shown(train):
    words = ["compare", train, *NAMES, "-d", "kalman:lag=auto", "-d", "linear_filter"]
    words += ["--folds", "3", "--chance", "2", "--rank-by", "velocity_r2"]
    (found,), shown = record(*words)["recordings"], " ".join(succeed(*words).out.split())
    best, (test,) = found["ranking"][0]["scores"]["velocity_r2"], found["sign_test"]
    assert best["chance"] < 0.1 < best["mean"] and f"{best['sd']:.3f} {best['chance']:.3f}" in shown
    assert test["difference_low"] < test["difference"] < test["difference_high"]
    assert f"{number(test['difference_low'])} to {number(test['difference_high'])}" in shown
    assert "Holm" in shown and f"lag: {found['ranking'][0]['descriptions'][0]['lag']}" in shown


@pytest.mark.usefixtures("undrawn")
def test_a_chosen_decoder_without_a_lag_is_pointed_out_beside_one_with_history(train):
    words = ["compare", train, *NAMES, "-d", "kalman,linear_filter", "--folds", "2"]
    assert "kalman had no lag" in succeed(*words, "--report", "page.html").out
    assert "kalman had no lag" in Path("page.html").read_text(encoding="utf-8")
    assert "no lag" not in succeed(*words, "--lag", "auto").out


def test_a_rate_kernel_reaches_every_decoder(train, held_out, halves):
    words = ["--test", held_out, "-d", "kalman", "--rate-kernel", "100ms"]
    (found,) = record("compare", train, *NAMES, *words)["recordings"]
    decoder = nd.get_decoder("kalman", rate_kernel="100 ms")
    table = nd.compare(decoder, halves[0], test=halves[1], metrics=["mse"])
    assert means(found)["kalman"] == pytest.approx(table["value"][0], rel=0.02)


def test_a_decoders_own_parameter_beats_the_shared_flag(train, held_out):
    words = ["compare", train, "--test", held_out, *NAMES, "-d", "kalman", "-d", "kalman:lag=0ms"]
    (lagged,), (plain,) = (record(*words, *more)["recordings"] for more in (["--lag", "100ms"], []))
    assert means(lagged)["kalman:lag=0ms"] == means(plain)["kalman"] != means(lagged)["kalman"]


def test_ranking_by_a_score_where_more_is_better(train):
    (found,) = record("compare", train, *NAMES, *TWO, "--rank-by", "velocity_r2")["recordings"]
    first, second = means(found, "velocity_r2").values()
    assert found["ranked_by"] == "velocity_r2" and first > second


def test_an_upper_bound_is_marked(train):
    words = ["-d", "velocity_kalman", "-d", "epoch_kalman:switch=labels", "--window", "none"]
    shown = succeed("compare", train, *NAMES, *words, "--rank-by", "velocity_r2").out
    assert "epoch_kalman:switch=labels *" in shown
    assert "* Given the true labels (upper bound)." in shown


def test_a_failing_decoder_is_listed_with_its_error(train):
    result = succeed("compare", train, *NAMES, "-d", "kalman", "-d", "kalman:lag=70ms")
    assert "Failed" in result.out and "not a whole number of 50 ms bins" in result.out
    assert "Could not score kalman:lag=70ms" in result.err


def test_with_nothing_scored_each_error_is_shown_and_the_status_is_2(train):
    result = run("compare", train, *NAMES, "-d", "kalman:lag=70ms", "-d", "kalman:lag=80ms")
    assert result.status == 2 and "--lag 70ms" in result.out and "--lag 80ms" in result.out


@pytest.mark.parametrize("jobs", [[], ["--jobs", "1"]])
def test_a_bad_file_does_not_lose_the_others(train, held_out, tmp_path, jobs):
    (cut := tmp_path / "cut.mat").write_bytes(train.read_bytes()[:300])
    files = [train, cut, "absent.mat", held_out]
    words = [*NAMES, *TWO, "--folds", "2"]
    first, damaged, absent, last = record("compare", *files, *words, *jobs)["recordings"]
    assert means(first) == means(record("compare", train, *words)["recordings"][0])
    assert len(last["ranking"]) == 2 and damaged["ranking"] == absent["ranking"] == []
    assert "cut.mat" in damaged["failures"][KALMAN] and "no file" in absent["failures"][KALMAN]


def test_a_store_resumes_without_fitting_again(train, monkeypatch):
    words = ["compare", train, *NAMES, *TWO, "--folds", "2", "--store", "pieces"]
    first = record(*words)
    monkeypatch.setattr(Piece, "run", lambda *_: pytest.fail("fitted again"))
    assert record(*words) == first


def test_a_dask_cluster_gives_the_serial_result(train, held_out):
    distributed = pytest.importorskip("distributed")
    words = ["compare", train, held_out, *NAMES, *TWO, "--folds", "2"]
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(1, 1, processes=False, **place) as cluster:
        found = record(*words, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 4
    for remote, local in zip(found["recordings"], record(*words)["recordings"], strict=True):
        assert means(remote) == pytest.approx(means(local))


@pytest.fixture
def silent_address():
    """A port of our own on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


def test_a_scheduler_that_does_not_answer_is_named(train, silent_address, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("neo_decoders.cli.comparison.CONNECT_SECONDS", 0.2)
    message = refusal("compare", train, *NAMES, "--scheduler", silent_address)
    assert f"No Dask scheduler answers at {silent_address}" in message


def test_a_scheduler_without_dask_names_the_extra(train, silent_address, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert ".[dask]" in refusal("compare", train, *NAMES, "--scheduler", silent_address)


def test_the_report_has_the_scores_the_figures_and_the_command(train, held_out, tmp_path):
    words = ["compare", train, "--test", held_out, *NAMES, "-d", "kalman", "--report", "page.html"]
    (found,) = record(*words)["recordings"]
    page = Html((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert f"{means(found)['kalman']:.3g}" in page.text and len(page.all("img")) == 6
    assert f"neo-decoders compare {train} --test" in page.text and "elephant" in page.text
    assert "--overwrite" in refusal(*words)


@pytest.mark.usefixtures("undrawn")
def test_a_report_of_several_files_shows_the_one_that_failed(train, tmp_path):
    succeed("compare", train, "absent.mat", *NAMES, "-d", "optimal_linear", "--report", "p.html")
    text = Html((tmp_path / "p.html").read_text(encoding="utf-8")).text
    assert "2 recordings" in text and "There is no file absent.mat" in text


def test_the_pinball_files_give_the_published_error(data_dir):
    train, test = (data_dir / "pinball" / f"midterm_{part}.mat" for part in ("train", "test"))
    names = ["--counts", "rate", "--position", "kin[:,0:2]", "--length-unit", "cm"]
    words = ["compare", train, "--test", test, *names, "--bin-size", "70ms", "--lag", "140ms"]
    (found,) = record(*words, "-d", "kalman,trajectory_kalman")["recordings"]
    assert not found["failures"] and np.isfinite(list(means(found).values())).all()
    assert min(means(found).values()) < means(found)["kalman"] < 6.28 * 1.03  # Wu et al. (2002)
