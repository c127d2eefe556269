import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import neo_decoders as nd
from neo_decoders.analysis import merge_units
from neo_decoders.decoders import switching_kalman as mode_fitting
from support.notes import refuses, warns_of
from support.switching import (
    as_binned,
    assert_same,
    assert_sound,
    textbook_switching,
    two_modes,
    wander,
)

DATA, TUNING, MODES = two_modes()
PLAIN = {"per_mode": ("tuning", "noise"), "n_models": 1, "tuning_prior": 0, "noise_prior": 0}
EVERYTHING = {"per_mode": "tuning,baseline,noise,dynamics"}


def switching(**params):
    return nd.get_decoder("switching_kalman", **({"n_modes": 2, "n_models": 2} | params))


def mse(decoded, data, variable="position"):
    errors = (getattr(decoded, variable) - getattr(data, variable)).magnitude
    return np.nanmean((errors**2).sum(axis=1))


@pytest.mark.parametrize("own", [{}, PLAIN, EVERYTHING])
@pytest.mark.parametrize(
    "shared",
    [
        {},
        {"lag": "100 ms", "transform": "sqrt", "n_components": 5},
        {"state": ("velocity",), "shrinkage": 0.4},
        {"shrinkage": 1},
    ],
)
def test_one_mode_equals_kalman(shared, own):
    counts = DATA.counts[:200].copy()
    counts[20:30, 1] = counts[50:53] = np.nan
    test = DATA[:200].replace(counts=counts, trials=[(0, 90), (100, 200)])
    one, plain = switching(n_modes=1, **shared, **own), nd.get_decoder("kalman", **shared)
    for initial in ("mean", "true"):
        found, expected = (each.fit(DATA).decode(test, initial) for each in (one, plain))
        assert_same(found.position, expected.position)
        assert_same(found.velocity, expected.velocity)
        assert_same(found.covariance("velocity"), expected.covariance("velocity"))


def test_the_fitted_attributes_are_the_textbook_model_that_decodes():
    fit = switching(n_modes=3, n_models=1, **EVERYTHING).fit(DATA)
    dynamics = zip(
        fit.transition_[0], fit.transition_offset_[0], fit.transition_noise_[0], strict=True
    )
    encodings = zip(fit.tuning_[0], fit.baseline_[0], fit.noise_[0], strict=True)
    start = fit.state_mean_, fit.state_covariance_, fit.mode_bins_[0] / fit.mode_bins_.sum()
    mean, covariance, weights = textbook_switching(
        DATA.counts[:30], list(dynamics), list(encodings), fit.mode_transitions_[0], *start
    )
    decoded = fit.decode(DATA[:30])
    assert_allclose(decoded.position.magnitude, mean[:, :2], atol=1e-8)
    assert_allclose(decoded.mode_probabilities, weights, atol=1e-8)
    reach = 1.959964 * np.sqrt(covariance[:, [0, 1], [0, 1]])
    assert_allclose(decoded.interval()[1].magnitude, mean[:, :2] + reach, atol=1e-6)


@pytest.mark.parametrize(
    "params",
    [{}, PLAIN, EVERYTHING, {"per_mode": "noise"}, {"per_mode": "baseline", "n_components": 4}],
)
@pytest.mark.parametrize("n_bins", [50, 600])
@pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")
def test_the_objective_never_falls(params, n_bins):
    data = DATA[:n_bins].replace(lengths=[20, n_bins - 20], trials=None)
    fit = switching(n_modes=3, lag="50 ms", tolerance=0, max_iterations=40, **params).fit(data)
    for history in fit.history_:
        assert np.diff(history).min() > -1e-9
        assert history[-1] > history[0]


def test_the_plain_method_converges_to_the_papers_equations():
    fit = switching(state="velocity", max_iterations=200, tolerance=1e-12, **PLAIN).fit(DATA)
    x, z = (each - each.mean(axis=0) for each in (DATA.velocity.magnitude, DATA.counts))
    tuning, noise, chain = fit.tuning_[0], fit.noise_[0], fit.mode_transitions_[0]
    likely = np.transpose(
        [multivariate_normal.pdf(z - x @ tuning[j].T, cov=noise[j]) for j in (0, 1)]
    )
    ahead, behind = likely.copy(), np.ones_like(likely)
    for t in range(1, len(x)):
        ahead[t] *= ahead[t - 1] @ chain / ahead[t - 1].sum()
        behind[-t - 1] = chain @ (likely[-t] * behind[-t]) / (likely[-t] @ behind[-t])
    weights = ahead * behind / (ahead * behind).sum(axis=1, keepdims=True)
    for j, g in enumerate(weights.T):
        h = (g * z.T) @ x @ np.linalg.inv((g * x.T) @ x)
        assert_allclose(tuning[j], h, atol=1e-4)
        assert_allclose(noise[j], (g * (z - x @ h.T).T) @ z / g.sum(), atol=1e-4)


@pytest.mark.parametrize("params", [{}, PLAIN])
def test_two_modes_with_opposite_tuning_are_recovered(params):
    fit = switching(state="velocity", **params).fit(DATA)
    first = int((fit.tuning_[0, 0] * TUNING).sum() < 0)
    for model in fit.tuning_:  # every model numbers its modes alike
        assert_allclose(model[[first, 1 - first]], [TUNING, -TUNING], atol=0.25)
    assert_allclose(fit.mode_transitions_[0].diagonal(), 0.95, atol=0.02)


def test_modes_that_differ_in_rate_and_tuning_are_told_apart_on_new_data():
    data = DATA.replace(counts=DATA.counts + MODES[:, None] * np.linspace(-1.5, 1.5, 8))
    train, test = data[:1000], data[1000:]
    decoded = switching(state="velocity").fit(train).decode(test)
    agreement = np.mean(decoded.mode_probabilities.argmax(axis=1) == MODES[1000:])
    assert max(agreement, 1 - agreement) > 0.93
    plain = nd.get_decoder("velocity_kalman").fit(train).decode(test)
    assert mse(decoded, test, "velocity") < 0.3 * mse(plain, test, "velocity")


def test_the_tunings_of_two_merged_units_are_recovered():
    """Each unit is silent against its preferred direction, so their sum is not linear."""
    rng = np.random.default_rng(0)
    velocity, angles = wander(rng, 4000), np.radians([20, 180])
    tunings = 8 * np.column_stack([np.cos(angles), np.sin(angles)])
    counts = rng.poisson(np.maximum(velocity @ tunings.T, 0))
    merged = merge_units(as_binned(counts, velocity), 1)
    found = switching(state="velocity", max_iterations=100).fit(merged).tuning_[0, :, 0]
    ratios = found[np.argsort(-found[:, 0])] @ [1, 1j] / (tunings @ [1, 1j])
    assert_allclose(np.angle(ratios, deg=True), 0, atol=5)
    assert_allclose(np.abs(ratios), 1, atol=0.2)
    single = nd.get_decoder("velocity_kalman").fit(merged).tuning_
    assert np.linalg.norm(single) < 2


def test_auto_finds_that_one_mode_is_not_enough():
    data = DATA.replace(counts=DATA.counts + MODES[:, None], lengths=[1300, 200], trials=None)
    fit = switching(n_modes="auto", state="velocity", lag="50 ms", n_models=1).fit(data)
    errors = fit.validation_errors_
    assert errors[fit.n_modes_] == min(errors.values()) < errors[1] / 2
    assert fit.decode(data).mode_probabilities.shape == (len(data), fit.n_modes_)
    first, rest = data[:1126], data[1126:]  # three quarters of the usable bins, and the others
    plain = nd.get_decoder("velocity_kalman", lag="50 ms").fit(first)
    relative = mse(plain.decode(rest), rest, "velocity") / np.trace(plain.state_covariance_)
    assert errors[1] == pytest.approx(relative, rel=0.01)


def test_a_recording_too_long_to_keep_in_memory_gives_the_same_fit(monkeypatch):
    data = two_modes(n_bins=9000)[0]
    kept = switching(n_models=1).fit(data)
    monkeypatch.setattr(mode_fitting, "_CACHED_CELLS", 0)
    assert_allclose(switching(n_models=1).fit(data).tuning_, kept.tuning_)


def test_the_result_depends_on_neither_length_unit_nor_unit_order():
    other = DATA.replace(
        counts=DATA.counts[:, ::-1],
        unit_ids=DATA.unit_ids[::-1],
        position=DATA.position.rescale(pq.m),
        velocity=DATA.velocity.rescale(pq.m / pq.s),
    )
    first, second = (switching(n_modes=3).fit(each).decode(DATA[:200]) for each in (DATA, other))
    assert_same(second.position, first.position, atol=1e-7)
    assert_allclose(second.mode_probabilities, first.mode_probabilities, atol=1e-7)


@pytest.mark.parametrize("params", [{}, PLAIN])
class TestStaysFinite:
    def test_with_eight_modes_on_sixty_bins_and_reports_the_empty_ones(self, params):
        with warns_of("empty_modes") as caught:
            fit = switching(n_modes=8, **params).fit(DATA[:60])
        assert len(caught) == 1
        assert fit.empty_modes_.any()
        assert fit.mode_bins_[fit.empty_modes_].max() < 8
        assert_sound(fit.decode(DATA[:300]))

    def test_when_velocity_is_exactly_zero_for_long(self, params):
        velocity = DATA.velocity.magnitude * (np.arange(1500) % 500 < 100)[:, None]
        data = DATA.replace(position=velocity.cumsum(axis=0) * 0.05 * pq.cm)
        assert_sound(switching(**params).fit(data).decode(data))

    @pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")
    def test_with_one_bin_twenty_sd_high(self, params):
        counts = DATA.counts.copy()
        counts[700] += 20 * counts.std(axis=0)
        data = DATA.replace(counts=counts)
        for train in (DATA, data):
            assert_sound(switching(**params).fit(train).decode(data))

    @pytest.mark.filterwarnings("ignore")
    def test_with_1024_channels(self, params):
        data = two_modes(n_bins=300, n_units=1024)[0]
        fit = switching(**(params | {"n_models": 1, "max_iterations": 2})).fit(data)
        assert_sound(fit.decode(data[:50]))

    def test_with_trials_of_30_47_and_1_bins(self, params):
        data = DATA[:78].replace(lengths=[30, 47, 1], trials=None)
        fit = switching(lag="50 ms", **params).fit(data)
        assert_sound(fit.decode(data))
        assert_sound(fit.decode(data, initial="true"))

    def test_with_missing_channels_and_grows_less_sure(self, params):
        fit, counts = switching(**params).fit(DATA), DATA.counts[:300].copy()
        counts[np.random.default_rng(0).random(counts.shape) < 0.3] = np.nan
        counts[200:] = np.nan
        decoded = fit.decode(DATA[:300].replace(counts=counts))
        assert_sound(decoded)
        spread = decoded.std("velocity").magnitude
        assert spread[250:].mean() > spread[:200].mean()


def test_modes_with_their_own_noise_pass_the_conformance_suite():
    decoder = switching(n_models=1, max_iterations=5, transform="sqrt", **EVERYTHING)
    nd.testing.check_decoder(decoder)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("n_modes", 0),
        ("n_modes", None),
        ("n_modes", 500),
        ("n_modes", "auto"),  # with too few bins to choose by
        ("n_models", "auto"),
        ("per_mode", "tunning"),
        ("per_mode", "dynamics"),
        ("tuning_prior", -1),
        ("tolerance", np.nan),
    ],
)
def test_unusable_parameters_are_refused(option, value):
    with refuses(option):
        switching(**{option: value}).fit(DATA[:50])


def test_the_default_reaches_the_published_error_on_pinball_for_every_seed(pinball):
    train, test = pinball
    fits = (nd.get_decoder("switching_kalman", lag="140 ms", random_state=n) for n in range(5))
    errors = [mse(decoder.fit(train).decode(test), test) for decoder in fits]
    assert max(errors) <= 5.6
    assert np.mean(errors) <= 5.39


@pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")
def test_the_default_is_no_worse_than_kalman_on_center_out(center_out):
    train, test = center_out
    names = "switching_kalman", "kalman"
    ours, plain = (nd.get_decoder(name, lag="100 ms").fit(train).decode(test) for name in names)
    for variable in ("position", "velocity"):
        assert mse(ours, test, variable) <= mse(plain, test, variable)
