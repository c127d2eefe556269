"""The flags that choose units and bins give what `Binned.select` gives."""

import shlex

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import neo_decoders as nd
from support.command import NAMES, record, refusal, succeed, write_binned
from support.epoch_analysis import out_and_back

OPTIONS = {"counts": "rate", "position": "kin", "bin_size": "50 ms", "length_unit": "cm"}
TRIALS = ("--trials", "edges", "--first-bin", "0")
EDGES = np.arange(0, 700, 50)[:, None] + [0, 40]
QUICK = ("-d", "optimal_linear", "--folds", "2")


def binned(path):
    return nd.bin_block(nd.read(path, **OPTIONS))


def speed(data):
    return np.linalg.norm(data.velocity.magnitude, axis=1)


def fit(*words):
    return record("fit", *words, *NAMES, "-d", "optimal_linear", "-o", "k.npz", "--overwrite")


def selections(found):
    return [note for note in found["notes"] if note["topic"] == "selection"]


@pytest.mark.parametrize(
    ("flags", "mask"),
    [
        ("--select-between 5s,20s", lambda d, n: (n >= 100) & (n < 400)),
        ("--select-between 0.5min,", lambda d, n: n >= 600),
        ("--select-between=-3s,5010ms", lambda d, n: n < 100),
        ("--select-between ,5s --select-between 30s,", lambda d, n: (n < 100) | (n >= 600)),
        (
            "--exclude-between 10.01s,10.06s --exclude-between 20s,25s",
            lambda d, n: ~np.isin(n, [200, 201, *range(400, 500)]),
        ),
        ("--select-where speed>5cm/s", lambda d, n: speed(d) > 5),
        ("--select-where 'speed <= 0.1 m/s'", lambda d, n: speed(d) <= 10),
        ("--select-where x>2cm/s", lambda d, n: d.velocity.magnitude[:, 0] > 2),
        ("--select-where velocity.y!=0", lambda d, n: n > 0),
        (
            "--select-where velocity.y<0 --select-where speed>1cm/s --select-between 5s,",
            lambda d, n: (d.velocity.magnitude[:, 1] < 0) & (speed(d) > 1) & (n >= 100),
        ),
    ],
)
def test_a_fit_sees_exactly_the_chosen_bins(train, flags, mask):
    found, data = fit(train, *shlex.split(flags)), binned(train)
    chosen = data.select(where=mask(data, np.arange(len(data))))
    assert found["n_bins"] == len(chosen) < len(data)
    expected = nd.get_decoder("optimal_linear").fit(chosen).decode(chosen).velocity.magnitude
    assert_allclose(nd.load_decoder("k.npz").decode(chosen).velocity.magnitude, expected)
    (note,) = selections(found)
    assert ("true behaviour" in note["message"]) == ("where" in flags)
    assert f"{len(chosen)} of {len(data)} bins" in note["message"]


@pytest.mark.parametrize(("text", "n_trials"), [("0..3,7", 5), ("10..", 4), ("..2,2", 3)])
def test_trials_count_from_zero_and_ranges_include_both_ends(halves, text, n_trials):
    path = write_binned("trials.mat", halves[0], edges=EDGES)
    assert fit(path, *TRIALS, "--select-trials", text)["n_bins"] == 40 * n_trials


def test_a_variable_is_compared_in_its_own_unit(halves):
    force = np.arange(len(halves[0]), dtype=float)[:, None]
    words = [write_binned("a.mat", halves[0], f=force), "--behaviour", "force=f"]
    assert fit(*words, "--select-where", "force<300")["n_bins"] == 300
    words += ["--unit-of", "force=N"]
    assert fit(*words, "--select-where", "force<0.2kN")["n_bins"] == 200


def test_units_left_out_of_the_fit_are_not_new_later_but_others_are(train, held_out, halves):
    found = fit(train, "--select-units", "0..3,1*", "--select-between", "10s,")
    assert found["unit_ids"] == ["0", "1", "2", "3", "10", "11"]
    assert selections(found)[0]["subjects"] == list("456789")
    later = record("decode", "k.npz", held_out)
    assert later["n_bins"] == len(halves[1]) and not later["warnings"]
    more = np.c_[halves[1].counts, halves[1].counts[::-1, 0]]
    savemat("more.mat", {"rate": more, "kin": halves[1].position.magnitude})
    warned = [note for note in record("decode", "k.npz", "more.mat")["notes"] if note["warned"]]
    assert {unit for note in warned for unit in note["subjects"]} == {"12"}


def test_a_unit_need_be_in_only_one_of_several_sessions(train, halves):
    savemat("few.mat", {"rate": halves[1].counts[:, :9], "kin": halves[1].position.magnitude})
    assert fit("few.mat", train, "--select-units", "2..10")["unit_ids"] == [*"23456789", "10"]


def test_a_span_can_belong_to_one_file(train, held_out, halves):
    def n_scored(*flags):
        found = record("compare", train, "--test", held_out, *NAMES, *QUICK[:2], *flags)
        rows = found["recordings"][0]["scores"]
        return max(row["n_bins"] for row in rows), [note["topic"] for note in found["notes"]]

    assert n_scored("--exclude-between", "train.mat=5s,10s")[0] == len(halves[1])
    n_bins, topics = n_scored("--exclude-between", "test.mat=5s,10s")
    assert n_bins == len(halves[1]) - 100 and "shared_exclusion" not in topics
    n_bins, topics = n_scored("--exclude-between", "5s,10s")
    assert n_bins == len(halves[1]) - 100 and "shared_exclusion" in topics


def test_a_test_file_with_nothing_left_fails_alone(train, held_out, halves):
    write_binned("short.mat", halves[1][:100])
    words = ["compare", train, "--test", held_out, "--test", "short.mat", *NAMES, *QUICK[:2]]
    long, short = record(*words, "--select-between", "10s,")["recordings"]
    assert long["ranking"] and "no whole bin" in short["failures"]["optimal_linear"]


def test_workers_and_the_store_see_the_selection(train, held_out):
    def scores(*flags):
        found = record("compare", train, held_out, *NAMES, *QUICK, *flags)["recordings"]
        return [row["value"] for each in found for row in each["scores"]]

    whole, part = scores("--store", "kept"), scores("--select-between", "5s,")
    assert scores("--select-between", "5s,", "--store", "kept", "--jobs", "1") == part != whole


def test_adapting_takes_the_start_of_what_is_selected(saved, held_out):
    flags = ["--select-between", "2s,", "--exclude-between", "5s,6s", "--adapt", "15s"]
    record("decode", saved, held_out, *flags, "-o", "out.csv")
    assert float(nd.read_decoded("out.csv").times[0]) == pytest.approx(18)


def test_the_rest_of_the_training_recording_may_share_its_behaviour_file(halves):
    for name, half in (("a", halves[0]), ("b", halves[0].replace(counts=halves[0].counts[::-1]))):
        savemat(f"{name}.mat", {"rate": half.counts})
    savemat("hand.mat", {"kin": halves[0].position.magnitude})
    own = ["--behaviour-file", "hand.mat"]
    fit("a.mat", *own, "--select-between", ",20s")
    found = record("decode", "k.npz", "a.mat", *own, "--select-between", "20s,")
    assert found["scores"] and not found["seen_in_training"]
    assert "other spikes" in refusal("decode", "k.npz", "b.mat", *own)


def test_epochs_are_labelled_on_whole_trials_before_they_are_selected(train):
    labels = nd.label_epochs(binned(train), window=None).epochs
    flags = ["--window", "none", "--select-where"]
    assert fit(train, *flags, "epoch=fast-move")["n_bins"] == np.sum(labels == "fast-move")
    assert fit(train, *flags, "epoch!=fast-move")["n_bins"] == np.sum(labels != "fast-move")


def test_the_epoch_analysis_takes_some_trials_and_units():
    data = out_and_back()
    path = write_binned("far.mat", data, edges=data.trials, goals=data.targets.magnitude)
    words = [*NAMES, *TRIALS, "--targets", "goals", "--window", "auto", "--lag", "100ms"]
    words += ["--folds", "2", "--components", "2", "--select-units", "0..5"]
    found = record("epochs", path, *words, "--select-trials", "0..29")
    assert [row["n_trials"] for row in found["epochs"] if row["epoch"] == "hold"] == [30]
    assert {row["unit_id"] for row in found["preferred_directions"]} == set("012345")
    assert found["settings"]["cut"]


def test_info_says_how_much_is_kept_and_passes_the_flags_on(train):
    words = ["info", train, *NAMES, "--select-where", "speed>5cm/s"]
    n_kept = np.sum(speed(binned(train)) > 5)
    assert f"keeps {n_kept} of 720 bins" in succeed(*words).out
    assert "--select-where 'speed>5cm/s'" in record(*words)["next_command"]


def test_an_exclusion_that_misses_the_recording_is_warned_of(train):
    (note,) = (n for n in fit(train, "--exclude-between", "99s,100s")["notes"] if n["warned"])
    assert note["topic"] == "empty_exclusion" and "0 s to 36 s" in note["message"]


@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("--select-units", "3,77", "77"),
        ("--select-units", "3,", "empty name"),
        ("--select-between", "60s", "START,STOP"),
        ("--select-between", ",", "START,STOP"),
        ("--select-between", "5,20", "unit"),
        ("--select-between", "5cm,", "not a time"),
        ("--select-between", "20s,5s", "earlier first"),
        ("--select-between", "60s,90s", "0 s to 36 s"),
        ("--select-between", "other.mat=5s,", "not among the recordings"),
        ("--exclude-between", "0s,", "No bin"),
        ("--select-trials", "0..99999999999", "has 1 trial"),
        ("--select-trials", "1-5", "0..99,120"),
        ("--select-trials", "5..1", "1..5"),
        ("--select-where", "speed", "quotes"),
        ("--select-where", "1cm/s<speed<5cm/s", "one comparison"),
        ("--select-where", "sped>5cm/s", "Did you mean 'speed'?"),
        ("--select-where", "speed>5", "in cm/s"),
        ("--select-where", "speed>5cm", "in cm/s"),
        ("--select-where", "speed>2*3", "not a number"),
        ("--select-where", "speed>9m/s", "keeps 0"),
        ("--select-where", "position>0", "position.x"),
        ("--select-where", "x>0", "position.x, velocity.x"),
        ("--select-where", "epoch=hold", "--window"),
        ("--select-where", "epoch>hold", "no order"),
    ],
)
def test_a_mistake_is_refused_in_one_line(train, flag, text, message):
    assert message in refusal("fit", train, *NAMES, "-o", "k.npz", flag, text)
