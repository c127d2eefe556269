from dataclasses import replace

import quantities as pq

from neo_decoders.evaluation.experiment import run_experiment
from neo_decoders.evaluation.ranking import Ranking, Score
from support.notes import warns_of
from support.reaching import reaching


def ranking_on(data):
    return Ranking(run_experiment(["optimal_linear", "kalman"], data, n_folds=2).outcomes[""])


def test_the_json_ranking_is_in_the_order_of_its_score_although_one_position_drifts():
    outcomes = ranking_on(reaching()).outcomes
    for fold in outcomes["kalman"].results:
        fold.decoded = replace(fold.decoded, position=fold.decoded.position + 1000 * pq.cm)
    ranking = Ranking(outcomes)
    assert ranking.drifting == {"optimal_linear"} and ranking.best == "kalman"
    record = ranking.record()
    assert record["ranked_by"] == "position_mse"
    assert [each["decoder"] for each in record["ranking"]] == ["optimal_linear", "kalman"]
    assert Ranking(outcomes, Score("position", "mse")).best == "optimal_linear"


def test_a_score_that_turns_out_to_be_absent_does_not_cost_the_ranking():
    ranking = Ranking(ranking_on(reaching()).outcomes, Score("force", "r2"))
    with warns_of("ranking_score"):
        assert ranking.record()["ranked_by"] == "position_mse"
