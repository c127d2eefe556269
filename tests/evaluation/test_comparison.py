from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose

import neo_decoders as nd
from neo_decoders.data.binned import without
from neo_decoders.evaluation.experiment import run_experiment
from neo_decoders.evaluation.pieces import fold_spans
from neo_decoders.exceptions import ExclusionWarning
from support.linear import recording, states
from support.notes import warns_of

DATA = recording(1000, poisson=True)
TRIALS = DATA.replace(trials=[(start, start + 37) for start in range(5, 950, 47)])


class Spy(nd.Decoder):
    name = "spy"
    seen: ClassVar[list] = []

    blind: int = 0

    def learn(self, training):
        self.seen.append((training.position, training.lengths))

    def advance(self, counts, memory):
        mean = np.zeros((len(counts), 4))
        mean[: self.blind] = np.nan
        return nd.Estimate(mean)


def test_folds_hold_whole_trials():
    edges = [start for start, _ in fold_spans(TRIALS, 4)]
    assert edges == [0, *TRIALS.trials[[5, 10, 15], 0]]


def test_the_pieces_of_a_trial_that_a_mask_cut_stay_in_one_fold(tmp_path):
    keep = np.arange(1000) % 47 != 20
    assert fold_spans(DATA.select(where=keep), 2) == [(0, keep.sum() // 2), (keep.sum() // 2, 979)]
    cut = TRIALS.select(where=keep)
    assert [start for start, _ in fold_spans(cut, 3)[1:]] == cut.trials[[14, 28], 0].tolist()
    first, again = (nd.compare("kalman", cut, per_trial=True, store=tmp_path) for _ in range(2))
    assert first.equals(again) and nd.get_notes(first) == nd.get_notes(again)


def test_a_fit_never_sees_its_fold_and_nothing_bridges_the_hole():
    Spy.seen.clear()
    nd.cross_validate(Spy(), DATA, n_folds=4)
    position, lengths = Spy.seen[1]
    assert_allclose(position, np.delete(DATA.position.magnitude, slice(250, 500), axis=0))
    assert lengths.tolist() == [250, 500]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"lag": "150 ms", "transform": "sqrt", "n_components": 8},
        {"state": "velocity"},
        {"lag": ["0 ms", "50 ms"] * 5},
    ],
)
def test_folds_from_shared_statistics_equal_plain_fits(params):
    counts = DATA.counts.copy()
    counts[:, 0], counts[:, 1], counts[:, 2] = 0, 0, counts[:, 3]
    counts[300, 1], counts[600, 2] = 4, 50  # silent, and a duplicate, in one fold's training data
    data = DATA.replace(counts=counts, lengths=[502, 498], trials=None)
    decoder, spans = nd.get_decoder("kalman", **params), fold_spans(data, 4)
    results = (
        run_experiment([decoder], data, n_folds=4, survive=False).outcomes[""]["kalman"].results
    )
    for span, result in zip(spans, results, strict=True):
        held_out, decoded = data[slice(*span)], result.decoded
        plain = decoder.clone().fit(without(data, *span)).decode(held_out)
        assert_allclose(states(decoded), states(plain), atol=1e-7)


def test_a_comparison_survives_a_decoder_that_fails():
    with warns_of("failure") as found:
        table = nd.compare({"bad": nd.get_decoder("kalman", lag="70 ms"), "good": "kalman"}, DATA)
    assert found[0].subjects == ("bad",) and found[0] in nd.get_notes(table)
    assert "70 ms" in table[table.decoder == "bad"].error.item()
    alone = nd.cross_validate("kalman", DATA)
    assert_allclose(table[table.decoder == "good"].value, alone.value)


def test_cross_validation_raises_what_goes_wrong():
    with pytest.raises(ValueError, match="70 ms"):
        nd.cross_validate(nd.get_decoder("kalman", lag="70 ms"), DATA)


def test_all_decoders_are_scored_on_the_same_bins():
    train, test = DATA.split(0.8)
    table = nd.compare(["kalman", Spy(blind=20)], train, test=test)
    assert set(table.n_bins) == {180}
    [note] = [each for each in nd.get_notes(table) if each.topic == "unshared_bins"]
    assert "20 of 200" in note.message and "kalman" in note.message


def test_folds_that_cannot_hold_whole_trials_are_noted():
    def topics(data):
        return [note.topic for note in nd.get_notes(nd.cross_validate("kalman", data))]

    assert topics(DATA.replace(trials=[(0, 300), (300, 650), (700, 1000)])).count("folds") == 1
    assert "folds" not in topics(TRIALS) + topics(DATA)


def test_decoders_that_share_a_label_are_not_dropped_in_silence():
    with warns_of("repeated_decoder"):
        assert nd.compare(["kalman", "kalman"], DATA).decoder.unique().tolist() == ["kalman"]


def test_a_channel_that_is_quiet_in_one_fold_does_not_swamp_its_mean():
    emg = DATA.position.magnitude * np.where(np.arange(1000)[:, None] < 500, [1, 0.05], 1)
    data = DATA.replace(behaviour={"emg": emg})
    table = nd.compare("kalman", data, n_folds=2, metrics="r2").query("variable == 'emg'")
    assert table[table.axis == "all"].note.tolist() == ["leaves out nearly flat: emg_1", ""]


def test_a_sweep_is_labelled_by_its_parameters():
    sweep = [nd.get_decoder("kalman", lag=lag) for lag in ("0 ms", "50 ms")]
    assert nd.compare(sweep, DATA).decoder.unique().tolist() == ["kalman", "kalman(lag='50 ms')"]


def test_many_fits_give_one_warning():
    data = DATA.replace(counts=DATA.counts * (np.arange(10) > 0))
    with pytest.warns(ExclusionWarning) as caught:
        nd.compare(["kalman", "optimal_linear"], data)
    assert [each.message.note.subjects for each in caught] == [("0",)]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["kalman", "optimal_linear"])
def test_a_unit_that_only_one_fold_leaves_out_is_noted_for_that_fold(name):
    counts = DATA.counts.copy()
    counts[:750, 1] = 0
    table = nd.cross_validate(name, DATA.replace(counts=counts), n_folds=4)
    [note] = [each for each in nd.get_notes(table) if each[:2] == ("fit", "left out")]
    assert note.subjects == ("1",) and "1 of 4 fits" in note.message


def test_the_better_decoder_wins_most_trials():
    result = nd.sign_test(nd.compare(["kalman", Spy()], TRIALS, per_trial=True)).iloc[0]
    assert result.wins + result.losses == len(TRIALS.trials)
    assert result.win_share > 0.9


def test_a_test_block_is_binned_like_the_training_data():
    block = nd.simulation.pinball(n_units=5, duration="10 s")
    table = nd.compare("kalman", nd.bin_block(block, "20 ms"), test=block, metrics="mse")
    assert table.query("variable == 'position'").n_bins.item() == 500


def test_a_sign_test_has_the_notes_of_its_table_and_notes_what_it_could_not_pair():
    table = nd.compare(["kalman", Spy(blind=3)], TRIALS, per_trial=True, metrics="mse")
    assert nd.get_notes(nd.sign_test(table)) == nd.get_notes(table) != []
    fewer = table[(table.decoder != "spy") | (table.fold > 0)]
    last = nd.get_notes(nd.sign_test(fewer))[-1]
    assert (last.topic, last.subjects) == ("unpaired_scores", ("spy",))
