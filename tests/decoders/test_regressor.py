from pathlib import Path

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA
from sklearn.ensemble import (
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
    StackingClassifier,
    StackingRegressor,
)
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

import neo_decoders as nd
from neo_decoders.interop import RegressorDecoder
from neo_decoders.testing import CHECKS, check_decoder
from support.notes import refuses
from support.reaching import reaching

DATA = reaching(lengths=[250, 350])
SPEED_ONLY = DATA.replace(position=None, velocity=DATA.velocity[:, :1])


def squared(values):
    return values**2


def movement(decoded):
    return np.hstack([decoded.position.magnitude, decoded.velocity.magnitude])


def test_it_conforms_as_any_decoder():
    checks = set(CHECKS) - {"saves_and_loads"}  # a saved copy agrees to rounding, not to the bit
    check_decoder(RegressorDecoder(Ridge(100)), checks=sorted(checks))


def test_least_squares_matches_a_design_matrix_built_by_hand():
    centred = DATA.counts - DATA.counts.mean(axis=0)
    design = np.zeros((600, 37))
    for row in range(600):
        for back in range(min(3, (row if row < 250 else row - 250) + 1)):
            design[row, 12 * back : 12 * back + 12] = centred[row - back]
    design[:, -1] = 1
    known = np.isfinite(movement(DATA)).all(axis=1)
    expected = design @ np.linalg.lstsq(design[known], movement(DATA)[known])[0]
    decoder = RegressorDecoder(LinearRegression(), history="150 ms").fit(DATA)
    assert_allclose(movement(decoder.decode(DATA)), expected, atol=1e-8)


@pytest.mark.parametrize("regressor", [SVR(), KNeighborsRegressor()], ids=repr)
def test_streaming_gives_what_decode_gives(regressor):
    decoder = RegressorDecoder(regressor, history="150 ms", lag="100 ms", transform="sqrt")
    decoder, test = decoder.fit(DATA[:500]), DATA[500:530]
    stream, decoded = decoder.stream(), decoder.decode(test)
    assert_allclose([stream.step(row) for row in test.counts], movement(decoded), atol=1e-9)
    assert np.corrcoef(decoded.position[:, 0].magnitude, test.position[:, 0].magnitude)[0, 1] > 0.7
    assert not hasattr(regressor, "n_features_in_")


def test_the_length_unit_does_not_matter():
    in_metres = DATA.replace(position=DATA.position.rescale(pq.m))
    found = [RegressorDecoder(Ridge(1e3)).fit(d).decode(DATA[:50]) for d in (DATA, in_metres)]
    assert_allclose(movement(found[0]), 100 * movement(found[1]))


@pytest.mark.parametrize("data", [DATA, SPEED_ONLY], ids=["both", "velocity"])
def test_a_linear_pipeline_is_saved_without_pickle(tmp_path, data):
    model = make_pipeline(StandardScaler(copy=False), PCA(8), Ridge())
    decoder = RegressorDecoder(model, lag="100 ms", transform="sqrt").fit(data)
    decoder.save(tmp_path / "decoder")
    loaded = nd.load_decoder(tmp_path / "decoder")
    assert loaded.name == "linear_filter"
    assert_allclose(movement(loaded.decode(data)), movement(decoder.decode(data)), atol=1e-9)


@pytest.mark.parametrize(
    "regressor",
    [
        DecisionTreeRegressor(max_depth=1),
        GradientBoostingRegressor(n_estimators=3),
        HistGradientBoostingRegressor(max_iter=3),
        KNeighborsRegressor(),
        make_pipeline(StandardScaler(), SVR()),
    ],
    ids=lambda regressor: type(regressor).__name__,
)
def test_any_other_is_saved_without_pickle_and_gives_the_same_estimates(tmp_path, regressor):
    pytest.importorskip("skops")
    decoder = RegressorDecoder(regressor, history="100 ms").fit(SPEED_ONLY[:200])
    decoder.save(tmp_path / "first")
    nd.load_decoder(tmp_path / "first").save(tmp_path / "second")
    loaded = nd.load_decoder(tmp_path / "second")
    assert type(loaded) is RegressorDecoder
    assert_array_equal(movement(loaded.decode(DATA[:20])), movement(decoder.decode(DATA[:20])))


def test_a_regressor_that_holds_code_is_refused_with_the_way_round(tmp_path):
    pytest.importorskip("skops")
    decoder = RegressorDecoder(make_pipeline(FunctionTransformer(squared), Ridge())).fit(DATA)
    with pytest.raises(ValueError, match=r"squared.*joblib\.dump"):
        decoder.save(tmp_path / "decoder")
    assert not list(tmp_path.iterdir())


def test_a_file_of_version_1_gives_the_estimates_that_it_gave():
    stored = Path(__file__).parents[1] / "stored" / "regressor-v1"
    with np.load(stored / "estimates.npz") as kept:
        data = nd.Binned.from_arrays(kept["counts"], bin_size="50 ms")
        decoded = nd.load_decoder(stored / "ridge.npz").decode(data)
        assert_allclose(movement(decoded), kept["movement"], atol=1e-9)


def test_muscles_and_an_angle_are_decoded_from_negative_features_and_saved(tmp_path):
    x, y = DATA.position.magnitude.T
    behaviour = {"emg": np.c_[x + 9, 100 * y] * pq.mV, "heading": np.arctan2(y, x) * pq.rad}
    data = nd.Binned.from_arrays(
        (DATA.counts - 25.5) * pq.uV, bin_size="50 ms", behaviour=behaviour
    )
    decoder = RegressorDecoder(Ridge(100), history="200 ms").fit(data[:500])
    decoder.save(tmp_path / "decoder")
    decoded, truth = nd.load_decoder(tmp_path / "decoder").decode(data[500:]), data[500:]
    assert len(decoder.regressor_.coef_) == 4
    assert decoded.behaviour["emg"].units == pq.mV
    assert r2_score(truth.behaviour["emg"].magnitude, decoded.behaviour["emg"].magnitude) > 0.6
    assert (
        np.cos((decoded.behaviour["heading"] - truth.behaviour["heading"]).magnitude).mean() > 0.7
    )


def test_the_shared_parameters_apply_and_are_saved(tmp_path):
    decoder = RegressorDecoder(Ridge(100), history="50 ms", rate_kernel="100 ms").fit(DATA)
    decoder.save(tmp_path / "decoder")
    rates = DATA.replace(counts=DATA.counts * 20 * pq.Hz)
    loaded, plain = (
        nd.load_decoder(tmp_path / "decoder"),
        RegressorDecoder(Ridge(), history="50 ms"),
    )
    assert_allclose(movement(loaded.decode(rates)), movement(decoder.decode(DATA)), atol=1e-8)
    assert not np.allclose(movement(plain.fit(DATA).decode(DATA)), movement(decoder.decode(DATA)))


def test_setting_a_nested_parameter_leaves_the_given_regressor_alone():
    ridge = Ridge()
    decoder = RegressorDecoder(ridge).set_params(regressor__alpha=5, history="100 ms")
    assert (decoder.regressor.alpha, ridge.alpha) == (5, 1)
    assert decoder.fit(DATA).describe()["history"] == "100 ms"


@pytest.mark.parametrize(
    "wrong", ["ridge", Ridge, LogisticRegression(), PCA(), StackingClassifier([])], ids=repr
)
def test_what_is_no_regressor_is_refused(wrong):
    with refuses("regressor"):
        RegressorDecoder(wrong)


def test_a_huge_history_is_refused_before_memory_is_taken():
    with refuses("history"):
        RegressorDecoder(Ridge(), history="5000 s").fit(DATA)


STACK = StackingRegressor(
    [("ridge", Ridge(100)), ("tree", DecisionTreeRegressor(max_depth=2, random_state=0))], cv=2
)


@pytest.mark.parametrize(
    "regressor",
    [STACK, make_pipeline(StandardScaler(), STACK), GridSearchCV(STACK, {"cv": [2]}, cv=2)],
    ids=lambda regressor: type(regressor).__name__,
)
def test_a_meta_estimator_that_hides_predict_until_it_is_fitted_decodes(tmp_path, regressor):
    assert not hasattr(regressor, "predict")
    decoder, test = RegressorDecoder(regressor, history="100 ms").fit(DATA[:500]), DATA[500:]
    decoded = decoder.decode(test)
    assert r2_score(test.position.magnitude, decoded.position.magnitude) > 0.5
    assert_allclose(decoder.stream().step(test.counts[0]), movement(decoded)[0])
    pytest.importorskip("skops")
    decoder.save(tmp_path / "decoder")
    loaded = nd.load_decoder(tmp_path / "decoder")
    assert_array_equal(movement(loaded.decode(test)), movement(decoded))


def test_a_search_that_never_gets_a_predict_is_refused_by_the_fit():
    decoder = RegressorDecoder(GridSearchCV(Ridge(), {"alpha": [1]}, cv=2, refit=False))
    with refuses("regressor"):
        decoder.fit(DATA)


@pytest.mark.parametrize("regressor", [Ridge(100), DecisionTreeRegressor(max_depth=3)], ids=repr)
def test_the_gain_of_a_rescaled_channel_is_saved(tmp_path, regressor):
    pytest.importorskip("skops")
    data = DATA.replace(counts=DATA.counts * np.r_[1000, np.ones(11)])
    decoder = RegressorDecoder(regressor, history="100 ms").fit(data)
    assert decoder.gains_[0] < 0.01 and (decoder.gains_[1:] == 1).all()
    decoder.save(tmp_path / "decoder")
    loaded = nd.load_decoder(tmp_path / "decoder")
    assert_allclose(movement(loaded.decode(data)), movement(decoder.decode(data)), atol=1e-8)
