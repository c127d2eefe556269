import numpy as np
import pytest
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import neo_decoders as nd
from neo_decoders.core import storage
from support.linear import recording, states

TRAIN, TEST = recording(300).split(0.8)
BOOSTERS = [GradientBoostingRegressor(n_estimators=3), HistGradientBoostingRegressor(max_iter=3)]


class Boosted(nd.Decoder):
    name = "boosted"

    regressor: object = None

    def learn(self, training):
        counts, state = training.counts[training.usable], training.state()[training.usable]
        self.model_ = MultiOutputRegressor(self.regressor).fit(counts, state)

    def advance(self, counts, memory):
        return nd.Estimate(self.model_.predict(counts))


def reloaded(decoder, folder):
    decoder.save(folder / "decoder")
    return storage.load(folder / "decoder", lambda name: Boosted)


@pytest.mark.parametrize("regressor", BOOSTERS)
def test_a_plugin_that_wraps_boosted_trees_is_saved(regressor, tmp_path):
    decoder = Boosted(regressor=regressor).fit(TRAIN)
    found = states(reloaded(decoder, tmp_path).decode(TEST))
    np.testing.assert_array_equal(found, states(decoder.decode(TEST)))


def halve(counts):
    return counts / 2


def test_a_model_that_holds_a_function_of_the_users_is_refused_when_it_is_saved(tmp_path):
    decoder = Boosted(regressor=make_pipeline(FunctionTransformer(halve), BOOSTERS[0])).fit(TRAIN)
    with pytest.raises(ValueError, match=r"halve.*could run code"):
        decoder.save(tmp_path / "decoder")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("field", ["left", "feature_idx"])
def test_a_tree_that_points_outside_itself_is_refused(field, tmp_path):
    decoder = Boosted(regressor=BOOSTERS[1]).fit(TRAIN)
    decoder.model_.estimators_[1]._predictors[0][0].nodes[field][0] = 9999
    with pytest.raises(ValueError, match="trees are damaged"):
        reloaded(decoder, tmp_path)
