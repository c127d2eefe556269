import numpy as np
from numpy.testing import assert_allclose

from neo_decoders.filters.networks.network import AdamW, Schedule
from neo_decoders.filters.networks.recurrent import (
    WIDTH,
    Examples,
    Recurrent,
    RecurrentRegression,
    backpropagate,
    train,
    untrained,
)


def textbook(layers, inputs):
    """(bins, ..., outputs), straight from the equations."""

    def layer(number, values):
        return values @ layers[number][0] + layers[number][1][0]

    def squash(values):
        return values / np.sqrt(1 + values**2)

    hidden, outputs = np.zeros((*inputs.shape[1:-1], WIDTH)), []
    for row in inputs:
        from_input = np.split(layer(1, np.maximum(layer(0, row), 0)), 3, axis=-1)
        from_state = np.split(layer(2, hidden), 3, axis=-1)
        reset, update = ((1 + squash(from_input[part] + from_state[part])) / 2 for part in (0, 1))
        hidden = update * hidden + (1 - update) * squash(from_input[2] + reset * from_state[2])
        outputs.append(layer(4, np.maximum(layer(3, hidden), 0)))
    return np.array(outputs)


def random_network(rng):
    return [tuple(rng.normal(0, 0.2, a.shape) for a in layer) for layer in untrained(5, 2, rng)]


def decode(networks, inputs):
    scaling = np.arange(inputs.shape[1]), np.zeros(inputs.shape[1]), np.ones(inputs.shape[1])
    outputs = np.zeros(networks[0][-1][1].size), np.ones(networks[0][-1][1].size)
    networks = [AdamW(each, Schedule(1, 0, 0)).result() for each in networks]
    model = RecurrentRegression([Recurrent(*scaling, *outputs, each) for each in networks])
    return model.run(inputs, model.begin())


def test_decoding_is_the_mean_of_the_textbook_networks():
    rng = np.random.default_rng(0)
    networks, inputs = [random_network(rng), random_network(rng)], rng.normal(size=(30, 5))
    expected = np.mean([textbook(layers, inputs) for layers in networks], axis=0)
    assert_allclose(decode(networks, inputs), expected, atol=1e-5)


def test_the_gradients_through_time_match_finite_differences():
    rng = np.random.default_rng(0)
    layers = random_network(rng)
    inputs, (targets, weights) = rng.normal(size=(6, 3, 5)), rng.random((2, 6, 3, 2))
    optimiser = AdamW(layers, Schedule(1, 0, 0))
    arrays = (each.astype(np.float32) for each in (inputs, targets, weights, np.zeros((3, WIDTH))))
    backpropagate(optimiser.layers, *arrays, optimiser.gradients)
    for values, gradient in zip(sum(layers, ()), sum(optimiser.gradients, ()), strict=True):
        direction, losses = rng.normal(size=values.shape), []
        for step in (1e-7, -2e-7):
            values += step * direction
            losses.append((weights * (textbook(layers, inputs) - targets) ** 2).sum() / 2)
        assert_allclose((gradient * direction).sum(), (losses[0] - losses[1]) / 2e-7, rtol=1e-3)


def test_training_learns_to_hold_the_latest_pulse_and_never_sees_the_held_out_targets():
    rng = np.random.default_rng(0)
    pulses = rng.choice([-3.0, 0, 3], (4000, 1), p=[0.05, 0.9, 0.05])
    latest = np.sign(pulses[np.maximum.accumulate(np.arange(4000) * (pulses[:, 0] != 0))])
    chosen = np.arange(4000) < 3000
    targets = np.where(chosen[:, None], latest, 1e6).astype(np.float32)
    inputs = pulses.repeat(3, axis=1).astype(np.float32)
    examples = Examples(inputs, targets, np.ones(1), np.arange(4000) > 0)
    layers = train(AdamW(untrained(3, 1, rng), Schedule(150, 0.01, 0.1)), examples, chosen, rng)
    assert (decode([layers], inputs.astype(float)) - latest)[~chosen].std() < 0.25
