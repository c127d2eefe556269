from itertools import pairwise

import numpy as np
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from neo_decoders.filters.networks import network
from neo_decoders.filters.networks.network import AdamW, Schedule, backward, forward
from neo_decoders.filters.networks.traces import (
    Readout,
    TraceRegression,
    smooth_signals,
    smoothing_rates,
)


def random_layers(rng, *sizes):
    shapes = pairwise(sizes)
    return [(rng.normal(size=shape), rng.normal(size=(1, shape[1]))) for shape in shapes]


def train(inputs, targets, noise, n_steps, rng):
    start = network.random_layers([inputs.shape[1], 64, 64, targets.shape[1]], rng)
    return network.train(AdamW(start, Schedule(n_steps, 0.01, 0.1)), inputs, targets, noise, rng)


def test_traces_are_exponential_smoothing_that_restarts_at_each_edge():
    signals, rates = np.random.default_rng(0).normal(size=(40, 3)), smoothing_rates(0.05)
    traces = smooth_signals(signals, np.arange(40) % 20 > 0, rates, np.ones((len(rates), 3)))
    for scale, rate in enumerate(rates):
        expected = lfilter([rate], [1, rate - 1], signals.reshape(2, 20, 3), axis=1)
        assert_allclose(traces[:, scale], expected.reshape(40, 3))


def test_the_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    layers, gradients = random_layers(rng, 3, 5, 4, 2), random_layers(rng, 3, 5, 4, 2)
    inputs, targets = rng.normal(size=(7, 3)), rng.normal(size=(7, 2))
    activities = forward(layers, inputs)
    backward(layers, activities, (activities[-1] - targets) / 7, gradients)
    for values, gradient in zip(sum(layers, ()), sum(gradients, ()), strict=True):
        for place in np.ndindex(values.shape):
            losses = []
            for step in (1e-6, -2e-6):
                values[place] += step
                losses.append(((forward(layers, inputs)[-1] - targets) ** 2).sum() / 14)
            values[place] += 1e-6
            assert_allclose(gradient[place], (losses[0] - losses[1]) / 2e-6, atol=1e-5)


def test_training_learns_a_product():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-1, 1, (2000, 2)).astype(np.float32)
    targets = inputs[:, :1] * inputs[:, 1:]
    layers = train(inputs[:1500], targets[:1500], np.zeros((1, 2), np.float32), 300, rng)
    assert (forward(layers, inputs[1500:])[-1] - targets[1500:]).std() < 0.1 * targets.std()


def test_noise_in_training_shrinks_the_slope_as_theory_says():
    rng = np.random.default_rng(0)
    inputs, noise = rng.normal(size=(2, 4000, 1)).astype(np.float32)
    low, high = forward(train(inputs, inputs, noise, 300, rng), np.array([[-1.0], [1.0]]))[-1]
    assert_allclose((high - low) / 2, 0.5, atol=0.06)


def test_networks_side_by_side_give_the_mean_of_each_alone():
    rng = np.random.default_rng(0)
    readouts = [
        Readout(rng.normal(size=6), rng.normal(size=(6, 2)), random_layers(rng, 10, 4, 4, 4, 3))
        for _ in range(3)
    ]
    counts = rng.normal(size=(30, 6))
    models = [TraceRegression(some, 0.05) for some in (readouts, *([one] for one in readouts))]
    together, *alone = (model.run(counts, model.begin()) for model in models)
    assert_allclose(together, np.mean(alone, axis=0))
    baseline, projection, layers = readouts[0]
    follows, rates = np.ones(30, dtype=bool), smoothing_rates(0.05)
    traces = smooth_signals((counts - baseline) @ projection, follows, rates, np.zeros((5, 2)))
    assert_allclose(alone[0], forward(layers, traces.reshape(30, 10))[-1])
