"""No decoder's score depends on a channel's scale, the order of columns or the origin of time."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import quantities as pq
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from sklearn.linear_model import Ridge

import neo_decoders as nd
from neo_decoders.interop import RegressorDecoder

pytestmark = pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")

N_BINS, N_UNITS = 600, 8
KINDS = ["counts", "rates", "smoothed rates", "signed features", "positive features"]
SWITCHING = {"n_modes": 2, "n_models": 2}
QUICK = {
    "kalman": ("kalman", {"lag": "per-unit"}),
    "kalman, components": ("kalman", {"n_components": 4}),
    "velocity_kalman": ("velocity_kalman", {}),
    "linear_filter": ("linear_filter", {}),
    "linear_filter, ridge": ("linear_filter", {"ridge": 1.0, "rate_kernel": "50 ms"}),
    "population_vector": ("population_vector", {}),
    "optimal_linear": ("optimal_linear", {}),
    "switching_kalman": ("switching_kalman", SWITCHING),
    "switching_kalman, components": (
        "switching_kalman",
        SWITCHING | {"n_components": 4, "per_mode": ("tuning", "noise")},
    ),
    "epoch_kalman": ("epoch_kalman", {}),
    "smoothed_regression": ("smoothed_regression", {}),
    "point_process": ("point_process", {}),
}
SLOW = {
    "trajectory_kalman": ("trajectory_kalman", {}),
    "phase_switching": ("phase_switching", {"n_models": 1}),
    "blend": ("kalman+linear_filter", {}),
}
RANDOM = {
    "auto": ("auto", {}),
    "particle_filter": ("particle_filter", {}),
    "gru": ("gru", {"n_hidden": 32, "max_steps": 75}),
    "mlp": ("mlp", {"n_hidden": 32, "max_steps": 150}),
}
SEEDS_NOISE = 0.04

factors = st.lists(
    st.sampled_from([1.0, 1e-6, 0.37, 100.0, 1e6]), min_size=N_UNITS, max_size=N_UNITS
)
ONE_IN_EACH_UNIT = [100.0, 1e6, 1e-6, *[1.0] * (N_UNITS - 3)]
AS_RECORDED = tuple(range(N_UNITS))


def few(n_examples):
    return settings(max_examples=n_examples, phases=[Phase.explicit, Phase.generate])


@cache
def session(kind):
    """(bins, units) neural data and the velocity that it follows."""
    rng = np.random.default_rng(0)
    velocity = lfilter([0.4], [1, -0.9], rng.normal(size=(N_BINS, 2)), axis=0)
    drive = velocity @ rng.normal(0, 0.6, (2, N_UNITS))
    counts = rng.poisson(np.exp(drive + np.linspace(-2, 1.5, N_UNITS))).astype(float)
    noisy = drive + rng.normal(0, 0.5, drive.shape)
    neural = {
        "counts": counts,
        "rates": 20 * counts,
        "smoothed rates": lfilter([10], [1, -0.5], counts, axis=0),
        "signed features": noisy,
        "positive features": np.exp(noisy / 2),
    }
    return neural[kind], velocity


def r2(decoder, kind, factors=1.0, order=AS_RECORDED, t_start=0.0):
    neural, velocity = session(kind)
    neural = neural * factors
    neural[-40:-20, 3] = np.nan
    data = nd.Binned.from_arrays(
        neural[:, list(order)],
        unit_ids=[str(unit) for unit in order],
        bin_size="50 ms",
        velocity=velocity * pq.cm / pq.s,
        kind=None if kind == "counts" else kind.split()[-1],  # scaled counts pass for features
    )
    train, test = replace(data, starts=[t_start] * pq.s).split(0.75)
    errors = decoder.fit(train).decode(test).velocity - test.velocity
    return float(1 - (errors.magnitude**2).mean() / test.velocity.magnitude.var())


def make(label):
    name, params = (QUICK | SLOW | RANDOM)[label]
    if "+" not in name and name not in nd.list_decoders():
        pytest.skip(f"the plugin that has {name} is not installed")
    if name in ("point_process", "particle_filter") or ("kalman" in label and label in QUICK):
        params = params | {"state": "velocity"}
    return nd.get_decoder(name, **params)


@cache
def plain_r2(label, kind):
    score = r2(make(label), kind)
    assert score > 0.2  # or an unchanged score would prove nothing
    return score


def unchanged(label, kind, tolerance, **changes):
    expected = pytest.approx(plain_r2(label, kind), abs=tolerance)
    assert r2(make(label), kind, **changes) == expected


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("label", QUICK)
@few(2)
@given(factors, st.permutations(AS_RECORDED), st.floats(-1e3, 1e6))
@example(ONE_IN_EACH_UNIT, AS_RECORDED[::-1], 1.7e9)
def test_scale_order_and_origin_change_nothing(label, kind, factors, order, t_start):
    unchanged(label, kind, 1e-4, factors=factors, order=order, t_start=t_start)


@pytest.mark.parametrize("label", SLOW)
@few(3)
@given(st.sampled_from(KINDS), factors, st.permutations(AS_RECORDED), st.floats(-1e3, 1e6))
@example("counts", ONE_IN_EACH_UNIT, AS_RECORDED[::-1], 1.7e9)
@example("signed features", ONE_IN_EACH_UNIT, AS_RECORDED[::-1], 1.7e9)
def test_nor_do_they_where_settings_are_validated(label, kind, factors, order, t_start):
    unchanged(label, kind, 1e-3, factors=factors, order=order, t_start=t_start)


@pytest.mark.parametrize("kind", ["counts", "signed features"])
@pytest.mark.parametrize("label", RANDOM)
def test_random_decoders_change_no_more_than_with_their_seed(label, kind):
    changes = {"factors": ONE_IN_EACH_UNIT, "order": AS_RECORDED[::-1], "t_start": 1.7e9}
    unchanged(label, kind, SEEDS_NOISE, **changes)


@pytest.mark.parametrize("kind", ["counts", "positive features"])
@pytest.mark.parametrize("label", ["gru", "mlp"])
def test_scale_alone_does_not_even_change_a_networks_draws(label, kind):
    unchanged(label, kind, 2e-3, factors=ONE_IN_EACH_UNIT)


@pytest.mark.parametrize("kind", KINDS)
def test_a_regressor_gets_a_channel_in_another_unit_at_the_scale_of_the_rest(kind):
    decoder = RegressorDecoder(Ridge(100), history="150 ms")
    plain = r2(decoder, kind)
    assert "channel_scale" not in [note.topic for note in nd.get_notes(decoder)]
    assert r2(decoder, kind, ONE_IN_EACH_UNIT) == pytest.approx(plain, abs=0.02)
    [rescaled] = [note for note in nd.get_notes(decoder) if note.topic == "channel_scale"]
    assert rescaled.subjects == ("0", "1", "2")


@pytest.mark.parametrize("kind", ["counts", "positive features"])
def test_the_square_root_does_not_bring_the_scale_back(kind):
    decoder = nd.get_decoder("linear_filter", transform="sqrt", ridge=1.0)
    assert r2(decoder, kind, ONE_IN_EACH_UNIT) == pytest.approx(r2(decoder, kind), abs=1e-4)
