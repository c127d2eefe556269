from pandas.testing import assert_frame_equal

import neo_decoders as nd
from support.linear import recording
from support.notes import refuses

DATA = recording(1500, poisson=True)
FIT = "metric == 'r2' and axis == 'all' and variable == 'velocity'"


def test_shifted_spikes_explain_nothing_and_leave_the_scores_as_they_were():
    table = nd.cross_validate("kalman", DATA, n_folds=3, chance=4)
    fit = table.query(FIT)
    assert fit.value.mean() > 0.3 > 0.05 > fit.chance.mean()
    assert (fit.chance_sd > 0).all()
    plain = nd.cross_validate("kalman", DATA, n_folds=3)
    assert_frame_equal(table.drop(columns=["chance", "chance_sd"]), plain)


def test_chance_includes_what_the_true_start_alone_gives():
    data = DATA.replace(trials=[(start, start + 3) for start in range(0, 1500, 3)])
    table = nd.compare("velocity_kalman", data, n_folds=2, initial="true", chance=1, metrics="r2")
    assert table.query("variable == 'position' and axis == 'all'").chance.min() > 0.5


def test_score_shifts_the_estimate_unless_it_was_told_the_truth():
    train, test = DATA.split(0.5)
    decoder = nd.get_decoder("kalman").fit(train)
    fit = nd.score(decoder.decode(test), test, chance=True).query(FIT)
    assert fit.chance.item() < 0 < fit.value.item()
    with refuses("chance"):
        nd.score(decoder.decode(test, initial="true"), test, chance=True)
