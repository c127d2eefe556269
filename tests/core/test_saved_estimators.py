import numpy as np
import pytest
from sklearn.ensemble import (
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
    StackingRegressor,
)
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVR

import neo_decoders as nd
from neo_decoders.core import saving as storage
from neo_decoders.interop import RegressorDecoder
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


def test_so_is_a_regressor_that_selects_searches_and_stacks(tmp_path):
    search = GridSearchCV(SVR(), {"C": [1, 2]}, scoring="neg_mean_squared_error", cv=2)
    stack = StackingRegressor([("search", search)], SVR(), cv=2)
    decoder = RegressorDecoder(make_pipeline(SelectKBest(f_regression, k=3), stack)).fit(TRAIN)
    decoder.save(tmp_path / "decoder")
    found = states(nd.load_decoder(tmp_path / "decoder").decode(TEST))
    np.testing.assert_array_equal(found, states(decoder.decode(TEST)))


def test_neighbours_are_saved_in_the_way_that_the_refusal_names(tmp_path):
    with pytest.raises(ValueError, match='algorithm="brute"'):
        reloaded(Boosted(regressor=KNeighborsRegressor(algorithm="kd_tree")).fit(TRAIN), tmp_path)
    decoder = Boosted(regressor=KNeighborsRegressor(algorithm="brute")).fit(TRAIN)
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
