import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import quantities as pq
from numpy.testing import assert_allclose
from sklearn.base import clone, is_regressor
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import neo_decoders as nd
from neo_decoders.interop import DecoderRegressor, RegressorDecoder
from support.notes import refuses, warns_of
from support.reaching import reaching

DATA = reaching()
X, Y = DATA.counts, DATA.position.magnitude


def in_epochs(rows):
    return rows.reshape(6, 100, -1).transpose(0, 2, 1)


@pytest.mark.parametrize("name", ["kalman", "linear_filter", "population_vector"])
def test_predictions_are_the_decoders_own(name):
    found = DecoderRegressor(name).fit(X[:400], Y[:400]).predict(X[400:])
    expected = nd.get_decoder(name).fit(DATA[:400]).decode(DATA[400:]).position.magnitude
    assert_allclose(found, expected, atol=1e-9)


def test_one_axis_of_velocity_comes_back_flat_and_unknown_bins_are_not_scored():
    speed = DATA.velocity.magnitude[:, 0]
    model = DecoderRegressor("velocity_kalman", variable="velocity").fit(X, speed)
    error = (model.predict(X) - speed)[1:]
    assert model.score(X, speed) == pytest.approx(1 - np.mean(error**2) / speed[1:].var())
    assert model.score(X, speed) > 0.5


def test_it_works_at_the_end_of_a_pipeline():
    model = make_pipeline(StandardScaler(), PCA(6), DecoderRegressor())
    assert is_regressor(model)
    assert cross_val_score(model, X, Y, cv=3, error_score="raise").min() > 0.7


@pytest.mark.parametrize("by_name", [True, False])
def test_a_grid_search_over_the_decoders_lag_scores_each_as_if_set_by_hand(by_name):
    decoder = "kalman" if by_name else nd.get_decoder("kalman")
    before, grid = repr(decoder), {"decoder__lag": ["0 ms", "100 ms", "300 ms"]}
    search = GridSearchCV(DecoderRegressor(decoder, bin_size="50 ms"), grid, cv=3)
    search.fit(X, Y, bins=np.arange(600))
    by_hand = [
        DecoderRegressor(nd.get_decoder("kalman", lag=lag, bin_size="50 ms"))
        .fit(X[:400], Y[:400])
        .score(X[400:], Y[400:])
        for lag in grid["decoder__lag"]
    ]
    assert_allclose(search.cv_results_["split2_test_score"], by_hand)
    assert len(set(by_hand)) == 3
    assert repr(decoder) == before


def test_parameters_reach_through_both_bridges():
    model = clone(DecoderRegressor(RegressorDecoder(Ridge())))
    model.set_params(decoder__regressor__alpha=7, variable="velocity")
    assert model.get_params()["decoder__regressor__alpha"] == 7
    assert model.fit(X, Y).decoder_.regressor_.alpha == 7


def test_bins_keep_the_seam_of_a_fold_out_of_the_fit():
    rows = np.r_[0:200, 400:600]
    found = DecoderRegressor().fit(X[rows], Y[rows], bins=rows).predict(X)
    apart = nd.Binned.from_arrays(X[rows], bin_size="50 ms", position=Y[rows], lengths=[200, 200])
    assert_allclose(found, nd.get_decoder("kalman").fit(apart).decode(DATA).position.magnitude)


def test_each_epoch_is_decoded_as_a_stretch_of_its_own():
    found = DecoderRegressor().fit(in_epochs(X), in_epochs(Y)).predict(in_epochs(X))
    data = reaching(lengths=[100] * 6)
    expected = nd.get_decoder("kalman").fit(data).decode(data).position.magnitude
    assert_allclose(found, in_epochs(expected), atol=1e-9)


def test_mne_cross_validates_it_on_rows_and_on_epochs():
    decoding = pytest.importorskip("mne.decoding")
    scores = decoding.cross_val_multiscore(DecoderRegressor(), X, Y, cv=3)
    assert_allclose(scores, cross_val_score(DecoderRegressor(), X, Y, cv=3))
    model = make_pipeline(decoding.Scaler(scalings="mean"), DecoderRegressor())
    one_axis = in_epochs(Y)[:, 0]  # MNE's Scaler takes no 3-D y
    assert decoding.cross_val_multiscore(model, in_epochs(X * 1.0), one_axis, cv=3).min() > 0.7
    scores = decoding.cross_val_multiscore(DecoderRegressor(), in_epochs(X), in_epochs(Y), cv=3)
    assert scores.min() > 0.7


def test_shuffled_rows_get_a_warning():
    order = np.random.default_rng(0).permutation(600)
    with warns_of("row_order") as shuffled:
        model = DecoderRegressor().fit(X[order], Y[order])
    assert shuffled[0] in nd.get_notes(model)


@pytest.mark.parametrize("bin_size", [None, "50 ms"])
def test_an_assumed_bin_size_is_noted(bin_size):
    topics = [note.topic for note in nd.get_notes(DecoderRegressor(bin_size=bin_size).fit(X, Y))]
    assert ("bin_size" in topics) == (bin_size is None)


@pytest.mark.parametrize(
    ("call", "at_fault"),
    [
        (lambda m: m.fit(X, Y.T), "y"),
        (lambda m: m.fit(in_epochs(X), np.ones(6)), "y"),
        (lambda m: m.fit(X, Y, bins=[1, 2]), "bins"),
        (lambda m: m.set_params(lag="1 s"), "lag"),
        (lambda m: m.set_params(decoder__lag="100 ms").fit(X, Y), "bin_size"),
        (lambda m: m.set_params(variable=None).fit(X, Y), "variable"),
    ],
)
def test_a_mistake_is_named(call, at_fault):
    with refuses(at_fault):
        call(DecoderRegressor())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.fit(X, Y).predict(X[:, :5]), "12 features"),
        (lambda m: m.set_params(decoder__lagg="1 s"), "Did you mean 'lag'"),
    ],
)
def test_scikit_learn_and_the_decoder_check_the_rest(call, words):
    with pytest.raises(ValueError, match=words):
        call(DecoderRegressor())


def test_scikit_learns_checks_on_fitting_and_column_names_hold():
    with pytest.raises(NotFittedError):
        DecoderRegressor().predict(X)
    table = pd.DataFrame(X, columns=list("abcdefghijkl"))
    with pytest.raises(ValueError, match="feature names"):
        DecoderRegressor().fit(table, Y).predict(table.iloc[:, ::-1])


def test_importing_the_bridges_imports_neither_library():
    code = "import sys, neo_decoders.interop; print({'sklearn', 'mne'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("layout", [np.asanyarray, in_epochs], ids=["rows", "epochs"])
def test_masks_are_unrecorded_like_nan_and_not_silent(layout):
    hidden_x, hidden_y = np.zeros(X.shape, bool), np.zeros(Y.shape, bool)
    hidden_x[100:160] = hidden_x[300:400, 3] = hidden_y[450:470] = True
    pairs = [(X, hidden_x), (Y, hidden_y)]
    masked = [layout(np.ma.array(values * ~hidden, mask=hidden)) for values, hidden in pairs]
    holed = [layout(np.where(hidden, np.nan, values)) for values, hidden in pairs]
    model, expected = DecoderRegressor().fit(*masked), DecoderRegressor().fit(*holed)
    assert_allclose(model.predict(masked[0]), expected.predict(holed[0]))
    assert model.score(*masked) == pytest.approx(expected.score(*holed))


def test_bins_without_any_recorded_unit_are_not_scored():
    model, holed, wrong = DecoderRegressor().fit(X, Y), X.astype(float), Y.copy()
    holed[500:], wrong[500:] = np.nan, 1000
    assert model.score(holed, wrong) == pytest.approx(model.score(X[:500], Y[:500]))


def test_pandas_missing_values_are_unrecorded():
    table, truth = pd.DataFrame(X).astype("Int64"), pd.DataFrame(Y).astype("Float64")
    table.iloc[100:120], truth.iloc[300:310] = pd.NA, pd.NA
    plain = [each.to_numpy(float, na_value=np.nan) for each in (table, truth)]
    found = DecoderRegressor().fit(table, truth).score(table, truth)
    assert found == pytest.approx(DecoderRegressor().fit(*plain).score(*plain))


def test_any_variable_keeps_its_unit_and_channel_names():
    muscles = pd.DataFrame(Y + 20, columns=["biceps", "triceps"])
    model = DecoderRegressor(variable="emg", unit="mV").fit(X - 25.5, muscles)
    emg = model.decoder_.variables["emg"]
    assert (emg.unit, emg.channels) == ("mV", ("biceps", "triceps"))
    assert model.score(X - 25.5, muscles) > 0.6


@pytest.mark.parametrize("variable", ["position", "heading"])
def test_an_angle_scores_alike_wherever_it_wraps(variable):
    angle = np.arctan2(Y[:, 1], Y[:, 0])
    turned = (np.degrees(angle) + 90) % 360
    radians = DecoderRegressor("linear_filter", variable=variable).fit(X, angle * pq.rad)
    degrees = DecoderRegressor("linear_filter", variable=variable, unit="deg").fit(X, turned)
    assert radians.score(X, angle) > 0.7
    assert degrees.score(X, turned) == pytest.approx(radians.score(X, angle), abs=1e-6)


def test_rates_are_converted_for_a_model_that_was_fitted_on_counts():
    model = DecoderRegressor(bin_size="50 ms").fit(X, Y)
    assert_allclose(model.predict(X * 0.02 * pq.kHz), model.predict(X), atol=1e-9)
    assert DecoderRegressor(kind="rates").fit(X, Y).decoder_.input_features.kind == "rates"
