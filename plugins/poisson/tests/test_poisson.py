import json
from pathlib import Path

import numpy as np
import pytest
import quantities as pq
from scipy.optimize import minimize
from scipy.stats import multivariate_normal, norm, poisson
from sklearn.linear_model import PoissonRegressor

import neo_decoders as nd
from neo_decoders.testing import check_decoder

BOTH = pytest.mark.parametrize("name", ["particle_filter", "point_process"])
TEXTBOOK = {"state": "velocity", "lag": "0 ms", "likelihood_weight": 1}
SAVED = Path(__file__).parent / "saved"


def wander(n_bins=3000, n_dims=1, n_units=12, shared_noise=0.0, speed_depth=0.2):
    """Data from the model itself: v[t] = 0.9 v[t-1] + w with unit variance, and Poisson counts."""
    random = np.random.default_rng(1)
    velocity = random.normal(0, 0.19**0.5, (n_bins, n_dims))
    for step in range(1, n_bins):
        velocity[step] += 0.9 * velocity[step - 1]
    tuning = random.normal(0, 0.3, (n_dims, n_units))
    felt = velocity + random.normal(0, shared_noise, velocity.shape)
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    counts = random.poisson(np.exp(felt @ tuning + speed * random.normal(0, speed_depth, n_units)))
    data = nd.Binned.from_arrays(counts, bin_size="50 ms", velocity=velocity * pq.cm / pq.s)
    return data, tuning


def features(decoder, states):
    """The documented features, for a state that is velocity alone."""
    velocity = decoder.state_mean_ + decoder.state_scale_ * states
    speed = np.sqrt((velocity**2).sum(axis=1) / (decoder.state_scale_**2).sum() + 0.25)
    return np.column_stack([states, speed])


def log_likelihood(decoder, states, counts):
    rates = np.exp(features(decoder, states) @ decoder.tuning_.T + decoder.baseline_)
    seen = ~np.isnan(counts)
    return poisson.logpmf(counts[seen], rates[:, seen]).sum(axis=1)


def grid_filter(decoder, counts):
    """The exact posterior mean and spread of a one-dimensional velocity, by quadrature."""
    grid = np.linspace(-6, 6, 601)
    moves = norm.pdf(grid[:, None], decoder.transition_ * grid, decoder.transition_noise_**0.5)
    belief, moments = norm.pdf(grid), []
    for row in counts:
        belief = belief * np.exp(log_likelihood(decoder, grid[:, None], row))
        belief /= belief.sum()
        moments.append([belief @ grid, np.sqrt(belief @ grid**2 - (belief @ grid) ** 2)])
        belief = moves @ belief
    mean, spread = np.transpose(moments) * decoder.state_scale_
    return mean + decoder.state_mean_, spread


def coverage(decoder, data):
    table = nd.score(decoder.decode(data), data, metrics="coverage")
    return table.query("variable == 'velocity' and axis == 'all'").value.item()


@BOTH
def test_conforms(name):
    check_decoder(name)


@pytest.mark.parametrize(
    ("name", "options", "speed_depth", "tolerance"),
    [("particle_filter", {"n_particles": 20_000}, 0.2, 0.02), ("point_process", {}, 0, 0.1)],
)
def test_agrees_with_the_exact_posterior_across_gaps(name, options, speed_depth, tolerance):
    """Tuning to speed skews the posterior, which only the particles can follow."""
    data, _ = wander(speed_depth=speed_depth)
    decoder = nd.get_decoder(name, **TEXTBOOK, **options).fit(data)
    counts = data.counts[:100].astype(float)
    counts[20:50, :6], counts[70:80] = np.nan, np.nan
    decoded = decoder.decode(data[:100].replace(counts=counts))
    mean, spread = grid_filter(decoder, counts)
    for found, exact in [(decoded.velocity, mean), (decoded.std("velocity"), spread)]:
        assert np.sqrt(np.mean(((found.magnitude[:, 0] - exact) / spread) ** 2)) < tolerance


@pytest.mark.parametrize("burst", [0, 300])
def test_point_process_finds_the_mode_that_scipy_finds(burst):
    data, _ = wander(n_dims=2)
    decoder = nd.get_decoder("point_process", **TEXTBOOK, skip_steps="artefacts").fit(data)
    counts = data.counts[5] + burst * (np.arange(12) == 3)
    prior = multivariate_normal(cov=decoder.state_covariance_)
    mode = minimize(
        lambda x: -prior.logpdf(x) - log_likelihood(decoder, x[None], counts)[0], [0, 0]
    )
    expected = decoder.state_mean_ + decoder.state_scale_ * mode.x
    np.testing.assert_allclose(decoder.stream().step(counts)[2:], expected, atol=0.02)


def test_tuning_is_that_of_scikit_learn():
    data, _ = wander(n_dims=2)
    decoder = nd.get_decoder("point_process", **TEXTBOOK).fit(data)
    states = (data.velocity.magnitude - decoder.state_mean_) / decoder.state_scale_
    for unit, counts in enumerate(data.counts.T):
        peer = PoissonRegressor(alpha=1 / len(data), solver="newton-cholesky", tol=1e-10)
        peer.fit(features(decoder, states), counts)
        np.testing.assert_allclose(decoder.tuning_[unit], peer.coef_, atol=1e-6)
        assert decoder.baseline_[unit] == pytest.approx(peer.intercept_, abs=1e-6)


def test_recovers_the_model_behind_simulated_data():
    data, tuning = wander(n_bins=20_000, n_dims=3)
    decoder = nd.get_decoder("point_process", state="velocity", lag="0 ms").fit(data)
    np.testing.assert_allclose(decoder.tuning_[:, :3] / decoder.state_scale_, tuning.T, atol=0.03)
    np.testing.assert_allclose(decoder.transition_, 0.9 * np.eye(3), atol=0.02)
    np.testing.assert_allclose(decoder.transition_noise_, 0.19 * np.eye(3), atol=0.02)
    assert decoder.likelihood_weight_ == pytest.approx(1, abs=0.1)


@BOTH
def test_the_automatic_weight_keeps_intervals_honest_when_units_share_noise(name):
    train, test = wander(n_units=60, shared_noise=0.7)[0].split(0.8)
    textbook = nd.get_decoder(name, **TEXTBOOK)
    assert coverage(textbook.fit(train), test) < 0.85
    assert 0.9 < coverage(textbook.set_params(likelihood_weight="auto").fit(train), test) < 0.99


@BOTH
def test_starts_from_the_true_state_when_told_it(name):
    data = nd.bin_block(nd.simulation.pinball(duration="40 s", n_units=10), "50 ms")
    decoded = nd.get_decoder(name).fit(data).decode(data, initial="true")
    starts = data.trials[:, 0]
    assert np.abs(decoded.position - data.position)[starts].max() < 1e-6


@BOTH
def test_an_axis_that_never_moves_stays_put(name):
    data, _ = wander(n_bins=400)
    position = np.column_stack([data.velocity.magnitude, np.full(400, 0.1)]) * pq.cm
    flat = nd.Binned.from_arrays(data.counts, bin_size="50 ms", position=position)
    decoded = nd.get_decoder(name).fit(flat).decode(flat).position.magnitude
    np.testing.assert_allclose(decoded[:, 1], 0.1)
    assert np.corrcoef(decoded[:, 0], position[:, 0].magnitude)[0, 1] > 0.7


@BOTH
def test_recovers_from_an_artefact_on_every_channel(name):
    data, _ = wander(n_bins=1000, n_dims=2)
    decoder, counts = nd.get_decoder(name, state="velocity").fit(data), data.counts[:150].copy()
    counts[20] = 10_000
    hit, clean = decoder.decode(data[:150].replace(counts=counts)), decoder.decode(data[:150])
    assert np.isfinite(hit.velocity).all()
    assert np.abs(hit.velocity - clean.velocity)[100:].mean() < 0.1


@BOTH
def test_follows_a_drifting_baseline_when_asked(name):
    data, _ = wander(n_bins=1500)
    drifted = data.replace(counts=data.counts + 2 * (np.arange(12) == 2))
    plain, following = (
        nd.get_decoder(name, **TEXTBOOK, baseline_half_life=half_life).fit(data).decode(drifted)
        for half_life in (None, "20 s")
    )
    errors = [np.abs(each.velocity - data.velocity)[1000:].mean() for each in (plain, following)]
    assert errors[1] < 0.8 * errors[0]


def test_the_seed_decides_the_particles():
    data, _ = wander(n_bins=300)
    first, again, other = (
        nd.get_decoder("particle_filter", **seed).fit(data).decode(data[:20]).velocity
        for seed in ({}, {"random_state": 0}, {"random_state": 1})
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@BOTH
def test_signed_features_decode_about_as_well_as_the_counts_they_came_from(name):
    data, _ = wander(n_bins=600)
    signed = data.replace(counts=(data.counts - data.counts.mean(axis=0)) * 1e-3)
    errors = [
        nd.get_decoder(name, **TEXTBOOK).fit(each).decode(each[:200]).velocity - data.velocity[:200]
        for each in (data, signed)
    ]
    assert errors[1].std() < 1.15 * errors[0].std() < 0.8 * data.velocity.std()


def test_a_channel_in_another_unit_is_turned_back_into_counts():
    data, _ = wander(n_bins=600)
    factors = np.r_[20, 1e6, 1e-6, np.ones(9)]
    counts = data.counts * factors
    counts[100:200, 0] = np.nan  # filled with fractions, which must not pass for the step
    decoder = nd.get_decoder("point_process", **TEXTBOOK).fit(data.replace(counts=counts))
    np.testing.assert_allclose(decoder.count_gain_, 1 / factors, rtol=1e-6)


def test_refuses_stretches_too_short_to_show_the_dynamics():
    data = wander(n_bins=300)[0].replace(lengths=[2] * 150, trials=None)
    with pytest.raises(ValueError, match="longer stretches"):
        nd.get_decoder("point_process", lag="0 ms").fit(data)


@pytest.mark.parametrize(
    ("option", "value"),
    [("n_particles", value) for value in (1, 2.5, 10**9)]
    + [("likelihood_weight", value) for value in (0, np.nan, "half")],
)
def test_refuses_unusable_parameters(option, value):
    with pytest.raises(ValueError, match=f"{option}="):
        nd.get_decoder("particle_filter", **{option: value})


@BOTH
@pytest.mark.parametrize("version", ["", "-v2"])
def test_a_file_saved_by_an_earlier_release_still_decodes(name, version):
    stream = nd.load_decoder(SAVED / f"{name}{version}.npz").stream()
    found = [stream.step(counts) for counts in np.arange(18).reshape(3, 6) % 4][-1]
    expected = json.loads((SAVED / "third_step.json").read_text())[name + version]
    slack = 0.2 if name == "particle_filter" else 1e-6  # NumPy may change its random streams
    assert (np.abs(found - expected) < slack * stream.std).all()
