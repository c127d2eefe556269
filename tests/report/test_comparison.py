from dataclasses import replace

import numpy as np
import pytest
import quantities as pq

import neo_decoders as nd
from neo_decoders.data.decoded import TRUE_LABELS
from neo_decoders.evaluation.experiment import run_experiment
from neo_decoders.evaluation.ranking import Ranking, Score
from neo_decoders.report.charts import overview_chart, render
from neo_decoders.report.comparison import comparison_sections, ranking_table, verdict
from neo_decoders.report.content import Section
from support.reaching import reaching


def ranking_on(data):
    return Ranking(run_experiment(["optimal_linear", "kalman"], data, n_folds=2).outcomes[""])


@pytest.mark.parametrize(
    ("leak", "note"),
    [
        ({"used_truth": TRUE_LABELS}, "* Given the true labels (upper bound)."),
        ({"smoothed": True}, "* Smoothed with later spikes."),
        ({"seen_in_training": True}, "* Not held out from training."),
    ],
)
def test_a_decoder_with_leakage_may_rank_first_but_is_never_called_the_best(leak, note):
    outcomes = ranking_on(reaching()).outcomes
    for fold in outcomes["kalman"].results:
        fold.decoded = replace(fold.decoded, **leak)
    ranking = Ranking(outcomes, Score("velocity", "mse"))
    assert ranking.order == ["kalman", "optimal_linear"]
    table = ranking_table(ranking)
    assert table.rows[0][0] == "kalman *" and table.notes[-1] == note
    assert verdict(ranking).startswith("optimal_linear has the best")
    assert "lead could be luck" in verdict(ranking)


def test_a_lead_that_not_even_a_clean_sweep_could_prove_is_not_called_luck():
    outcomes = ranking_on(reaching()).outcomes
    for n_groups, words in ((5, "too little independent data"), (6, "could be luck")):
        ranking = Ranking(outcomes, Score("velocity", "mse"))
        ranking.sign_tests = ranking.sign_tests.assign(n_groups=n_groups, p_corrected=0.5)
        assert words in verdict(ranking)


@pytest.mark.parametrize(("variable", "n_dims"), [("position", 1), ("velocity", 5)])
def test_any_kind_of_movement_is_ranked_and_drawn(variable, n_dims):
    data = reaching()
    values = np.tile(getattr(data, variable).magnitude, 3)[:, :n_dims]
    unit = pq.cm if variable == "position" else pq.cm / pq.s
    data = nd.Binned.from_arrays(data.counts, bin_size="50 ms", **{variable: values * unit})
    ranking = ranking_on(data)
    assert ranking_table(ranking).title == f"Ranked by {variable} MSE"
    charts = list(Section("", comparison_sections(ranking, "")).charts())
    assert "path" not in [chart.name for chart in charts]
    fold = ranking.first_fold("kalman")
    trace = next(chart for chart in charts if chart.name == variable)
    for chart in (trace, overview_chart("kalman", fold.decoded, fold.truth, "", fold.decoded)):
        assert f"x {variable}".encode() in render(chart, "svg")


def test_a_channel_that_swamps_the_mean_is_named_beside_the_median():
    data = reaching()
    emg = np.tile(data.position.magnitude, 2)[:, :3] * pq.mV
    data = nd.Binned.from_arrays(data.counts, bin_size="50 ms", behaviour={"emg": emg})
    ranking = ranking_on(data)
    assert "dragged" not in verdict(ranking)
    for fold in (fold for each in ranking.outcomes.values() for fold in each.results):
        fold.decoded.behaviour["emg"][:, 2] += 10 * emg[:, 2].std()
    assert "dragged down by emg_2 (-" in verdict(Ranking(ranking.outcomes))
