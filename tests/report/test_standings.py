from dataclasses import replace

import numpy as np
import pytest
import quantities as pq

import neo_decoders as nd
from neo_decoders.data.decoded import TRUE_LABELS
from neo_decoders.evaluation.experiment import run_experiment
from neo_decoders.report.charts import overview_chart, render
from neo_decoders.report.comparison import comparison_sections, ranking_table, verdict
from neo_decoders.report.content import Section
from neo_decoders.report.standings import Score, Standings
from support.reaching import reaching


def standings_on(data):
    return Standings(run_experiment(["optimal_linear", "kalman"], data, n_folds=2).outcomes[""])


@pytest.mark.parametrize(
    ("advantage", "note"),
    [
        ({"used_truth": TRUE_LABELS}, "* Given the true labels (upper bound)."),
        ({"smoothed": True}, "* Smoothed with later spikes."),
        ({"seen_in_training": True}, "* Not held out from training."),
    ],
)
def test_a_decoder_with_an_advantage_may_rank_first_but_is_never_called_the_best(advantage, note):
    outcomes = standings_on(reaching()).outcomes
    for fold in outcomes["kalman"].results:
        fold.decoded = replace(fold.decoded, **advantage)
    standings = Standings(outcomes, Score("velocity", "mse"))
    assert standings.ranked == ["kalman", "optimal_linear"]
    table = ranking_table(standings)
    assert table.rows[0][0] == "kalman *" and table.notes[-1] == note
    assert verdict(standings).startswith("optimal_linear has the best")
    assert "lead could be luck" in verdict(standings)


def test_the_json_ranking_is_in_the_order_of_its_score_although_one_position_drifts():
    outcomes = standings_on(reaching()).outcomes
    for fold in outcomes["kalman"].results:
        fold.decoded = replace(fold.decoded, position=fold.decoded.position + 1000 * pq.cm)
    standings = Standings(outcomes)
    assert standings.drifting == {"optimal_linear"} and standings.best == "kalman"
    record = standings.record()
    assert record["ranked_by"] == "position_mse"
    assert [each["decoder"] for each in record["ranking"]] == ["optimal_linear", "kalman"]
    assert Standings(outcomes, Score("position", "mse")).best == "optimal_linear"


def test_a_lead_that_not_even_a_clean_sweep_could_prove_is_not_called_luck():
    outcomes = standings_on(reaching()).outcomes
    for worth, words in ((5, "too little independent data"), (6, "could be luck")):
        standings = Standings(outcomes, Score("velocity", "mse"))
        standings.against_best = standings.against_best.assign(n_groups=worth, p_corrected=0.5)
        assert words in verdict(standings)


def test_a_score_that_turns_out_to_be_absent_does_not_cost_the_ranking():
    standings = Standings(standings_on(reaching()).outcomes, Score("force", "r2"))
    with pytest.warns(UserWarning, match="no force R² to rank by"):
        assert standings.record()["ranked_by"] == "position_mse"


@pytest.mark.parametrize(("variable", "n_dims"), [("position", 1), ("velocity", 5)])
def test_any_kind_of_movement_is_ranked_and_drawn(variable, n_dims):
    data = reaching()
    values = np.tile(getattr(data, variable).magnitude, 3)[:, :n_dims]
    unit = pq.cm if variable == "position" else pq.cm / pq.s
    data = nd.Binned.from_arrays(data.counts, bin_size="50 ms", **{variable: values * unit})
    standings = standings_on(data)
    assert ranking_table(standings).title == f"Ranked by {variable} MSE"
    charts = list(Section("", comparison_sections(standings, "")).charts())
    assert "path" not in [chart.name for chart in charts]
    fold = standings.first_fold("kalman")
    trace = next(chart for chart in charts if chart.name == variable)
    for chart in (trace, overview_chart("kalman", fold.decoded, fold.truth, "", fold.decoded)):
        assert f"x {variable}".encode() in render(chart, "svg")


def test_a_channel_that_swamps_the_mean_is_named_beside_the_median():
    data = reaching()
    emg = np.tile(data.position.magnitude, 2)[:, :3] * pq.mV
    data = nd.Binned.from_arrays(data.counts, bin_size="50 ms", behaviour={"emg": emg})
    standings = standings_on(data)
    assert "dragged" not in verdict(standings)
    for fold in (fold for each in standings.outcomes.values() for fold in each.results):
        fold.decoded.behaviour["emg"][:, 2] += 10 * emg[:, 2].std()
    assert "dragged down by emg_2 (-" in verdict(Standings(standings.outcomes))
