"""A small recurrent network: a rectified layer, gated recurrent units h, and a rectified readout.

    a = layers(inputs)                the input projection
    u = h[t-1] U + b                  the recurrent projection
    reset, update = σ(a + u)
    candidate = φ(a + reset u)
    h[t] = update h[t-1] + (1 - update) candidate
    outputs = layers(h[t])

a and u each have three parts: for the reset gate, the update gate and the candidate. φ(a) is
a / √(1 + a²), which has the shape of tanh and is faster, since it vectorises; σ is (1 + φ) / 2.

Training is by truncated backpropagation through time, on a batch of sequences. Each starts from
h = 0 at a random bin and runs on for some steps of the optimiser. Its h carries over from step to
step, and gradients do not. The inputs get dropout, a little noise, and a shift of baseline that
lasts as long as the sequence.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.networks.network import (
    AdamW,
    Layers,
    apply,
    backward,
    forward,
    random_layers,
    stack,
)

WIDTH = 64  # by trial: the cost of a live step grows with its square
LARGEST_INPUT = 6.0
"""Standardised counts are held to this size, which limits the effect of an artefact."""

_ZERO, _HALF, _ONE = map(np.float32, (0, 0.5, 1))  # with these, single precision stays single
_UPDATE_BIASES = (-0.5, 2.0)  # their initial range, which gives memories from about 1 bin to 20

# All by trial. Stronger corruption of the inputs overfits less, and blurs the estimate more.
BATCH_SIZE, BINS_A_STEP = 12, 20
_STEPS_A_SEQUENCE = 8  # on average
_NOISE, _DRIFT = 0.1, 0.05  # standard deviations, of standardised inputs
_DROPOUTS = {50: 0.3, 500: 0.1}  # by the bins that there are for each unit
_DRAWS = 4096  # rows of noise, drawn once: drawing them afresh would take most of the time


class Recurrent(NamedTuple):
    """states = `state_mean` + `state_scales` network((counts - `count_mean`) / `count_scales`).

    The network takes the units in an `order` of their own, so that the order of the data's columns
    does not change which random weights each unit starts with.
    """

    order: np.ndarray
    count_mean: np.ndarray
    count_scales: np.ndarray
    state_mean: np.ndarray
    state_scales: np.ndarray
    layers: Layers


class RecurrentRegression:
    """The mean of several networks with the same standardisation, computed side by side."""

    def __init__(self, networks: list[Recurrent]) -> None:
        layers = tuple(map(stack, zip(*(each.layers for each in networks), strict=True)))
        self._stacked = networks[0]._replace(layers=layers)

    def begin(self) -> np.ndarray:
        n_networks, width, _ = self._stacked.layers[2][0].shape
        return np.zeros((n_networks, 1, width), np.float32)

    def run(self, counts: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """(bins, states) from complete (bins, units) counts, moving `hidden` on."""
        return _run(counts, self._stacked, hidden)


@compiled
def _run(counts: np.ndarray, stacked: Recurrent, hidden: np.ndarray) -> np.ndarray:
    """(bins, states) the mean of the networks whose layers are `stacked`, moving `hidden` on."""
    order, count_mean, count_scales, state_mean, state_scales, layers = stacked
    outputs, inputs = np.zeros((len(counts), len(state_mean))), np.empty(len(order), np.float32)
    for step in range(len(counts)):
        for place, unit in enumerate(order):
            value = (counts[step, unit] - count_mean[unit]) / count_scales[unit]
            inputs[place] = min(max(value, -LARGEST_INPUT), LARGEST_INPUT)
        for network in range(len(hidden)):
            for column, value in enumerate(_step(layers, network, inputs, hidden[network])):
                state = state_mean[column] + state_scales[column] * value
                outputs[step, column] += state / len(hidden)
    return outputs


@compiled
def _step(layers: Layers, network: int, inputs: np.ndarray, state: np.ndarray) -> np.ndarray:
    """One network's outputs in the next bin. Its (1, width) `state` is moved on."""
    yes, no = np.bool_(True), np.bool_(False)  # a plain constant would have `apply` compiled twice
    projected = apply(layers[1], network, apply(layers[0], network, inputs, no), yes)
    recurrent = apply(layers[2], network, state[0], no)
    _cell(projected.reshape(1, -1), recurrent.reshape(1, -1), state.copy(), state)
    return apply(layers[4], network, apply(layers[3], network, state[0], no), yes)


@compiled
def _cell(gates: np.ndarray, recurrent: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    """Move (batch, width) h on by a bin. `gates` holds a on entry, and each φ on return."""
    width = before.shape[1]
    for sequence in range(len(gates)):
        gate, u = gates[sequence], recurrent[sequence]
        old, new = before[sequence], after[sequence]
        update, candidate, u_candidate = gate[width:], gate[2 * width :], u[2 * width :]
        for unit in range(2 * width):
            gate[unit] = _squash(gate[unit] + u[unit])
        for unit in range(width):
            reset = _HALF * (_ONE + gate[unit])
            candidate[unit] = _squash(candidate[unit] + reset * u_candidate[unit])
        for unit in range(width):
            kept = _HALF * (_ONE + update[unit])
            new[unit] = candidate[unit] + kept * (old[unit] - candidate[unit])


@compiled
def _squash(value: np.float32) -> np.float32:
    return value / np.sqrt(_ONE + value * value)


class Examples(NamedTuple):
    """What a network learns from.

    Attributes
    ----------
    inputs, targets
        (bins, units) and (bins, states), standardised, in float32 and without NaN.
    importance
        (states,) how much each one's squared error counts.
    follows
        (bins,) whether a bin continues the one before.
    """

    inputs: np.ndarray
    targets: np.ndarray
    importance: np.ndarray
    follows: np.ndarray


def untrained(n_inputs: int, n_outputs: int, rng: np.random.Generator) -> Layers:
    """Two layers for the input projection, one for the recurrent one, and two for the readout."""
    [encoder], [from_input], [from_state], [hidden], [readout] = (
        random_layers([n_inputs, WIDTH], rng),
        random_layers([WIDTH, 3 * WIDTH], rng, 0.5),
        random_layers([WIDTH, 3 * WIDTH], rng, 0.5),
        random_layers([WIDTH, WIDTH], rng),
        random_layers([WIDTH, n_outputs], rng, 0.0),
    )
    from_input[1][0, WIDTH : 2 * WIDTH] = rng.uniform(*_UPDATE_BIASES, WIDTH)
    return [encoder, from_input, from_state, hidden, readout]


def train(
    optimiser: AdamW, examples: Examples, chosen: np.ndarray, rng: np.random.Generator
) -> Layers:
    """Fit the layers to the targets of the (bins,) `chosen` bins."""
    inputs, targets, importance, follows = examples
    n_units, n_rows = inputs.shape[1], BATCH_SIZE * BINS_A_STEP
    sequences = _Batch(follows, chosen, len(optimiser.layers[2][0]), n_units)
    dropout = np.interp(np.log(chosen.sum() / n_units), np.log([*_DROPOUTS]), [*_DROPOUTS.values()])
    shape = (_DRAWS, n_units)
    masks = (rng.random(shape, np.float32) > dropout) / np.float32(1 - dropout)
    noise = _NOISE * rng.standard_normal(shape, np.float32)
    weights = (importance / n_rows).astype(np.float32)
    for first_mask, first_noise in rng.integers(_DRAWS - n_rows, size=(optimiser.n_steps, 2)):
        bins, wanted = sequences.advance(rng)
        batch = inputs[bins]
        batch += sequences.shifts
        batch *= masks[first_mask : first_mask + n_rows].reshape(batch.shape)
        batch += noise[first_noise : first_noise + n_rows].reshape(batch.shape)
        counted = wanted[:, :, None] * weights
        backpropagate(
            optimiser.layers, batch, targets[bins], counted, sequences.hidden, optimiser.gradients
        )
        optimiser.step()
    return optimiser.result()


class _Batch:
    """The sequences of a batch: where each one is, its h, and its shifts of baseline."""

    def __init__(self, follows: np.ndarray, chosen: np.ndarray, width: int, n_units: int) -> None:
        self._bins, stretch = np.flatnonzero(chosen), np.cumsum(~follows)
        self._firsts = np.searchsorted(stretch, stretch)
        self._stops = np.searchsorted(stretch, stretch, side="right")
        self._chosen = chosen
        self._next, self._stop = np.zeros((2, BATCH_SIZE), dtype=np.int64)
        self.hidden = np.zeros((BATCH_SIZE, width), np.float32)
        self.shifts = np.zeros((BATCH_SIZE, n_units), np.float32)

    def advance(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The next (bins, batch) bins, and which of them to learn from."""
        ended = (self._next >= self._stop) | ~self._chosen.take(self._next, mode="clip")
        for sequence in np.flatnonzero(
            ended | (rng.random(BATCH_SIZE) * _STEPS_A_SEQUENCE < 1)
        ).tolist():
            self._restart(sequence, rng)
        bins = self._next + np.arange(BINS_A_STEP)[:, None]
        self._next += BINS_A_STEP
        inside = np.minimum(bins, self._stop - 1)
        return inside, (bins == inside) & self._chosen[inside]

    def _restart(self, sequence: int, rng: np.random.Generator) -> None:
        """Begin a little before a random bin, so that short trials often begin at their start."""
        held = self._bins[rng.integers(len(self._bins))]
        self._next[sequence] = max(held - rng.integers(BINS_A_STEP), self._firsts[held])
        self._stop[sequence], self.hidden[sequence] = self._stops[held], 0
        self.shifts[sequence] = rng.normal(0, _DRIFT, self.shifts.shape[1])


def backpropagate(
    layers: Layers,
    inputs: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    hidden: np.ndarray,
    gradients: Layers,
) -> None:
    """Fill `gradients` with those of Σ weights (outputs - targets)² / 2, through time.

    The arrays are (bins, batch, any). `hidden` is each sequence's h, before these bins and after.
    """
    (n_bins, n_sequences, _), (state_weights, state_biases) = inputs.shape, layers[2]
    encoded = forward(layers[:2], _rows(inputs))
    gates = encoded[-1].reshape(n_bins, n_sequences, -1)
    states = np.empty((n_bins + 1, *hidden.shape), hidden.dtype)
    states[0] = hidden
    recurrent = _recur(state_weights, state_biases, gates, states)
    hidden[:] = states[-1]

    read = forward(layers[3:], _rows(states[1:]))
    error = backward(layers[3:], read, (read[-1] - _rows(targets)) * _rows(weights), gradients[3:])
    errors = (error @ layers[3][0].T).reshape(n_bins, n_sequences, -1)
    _recur_backward(state_weights.T.copy(), gates, recurrent, states, errors)
    backward(layers[2:3], [_rows(states[:-1])], _rows(recurrent), gradients[2:3])
    backward(layers[:2], encoded, _rows(gates), gradients[:2])


@compiled
def _recur(
    weights: np.ndarray, biases: np.ndarray, gates: np.ndarray, states: np.ndarray
) -> np.ndarray:
    """Fill (bins + 1, batch, width) `states` from the first on. Returns each u."""
    recurrent = np.empty_like(gates)
    for step in range(len(gates)):
        np.dot(states[step], weights, recurrent[step])
        for sequence in range(gates.shape[1]):
            _add(biases[0], recurrent[step, sequence])
        _cell(gates[step], recurrent[step], states[step], states[step + 1])
    return recurrent


@compiled
def _recur_backward(
    back: np.ndarray,
    gates: np.ndarray,
    recurrent: np.ndarray,
    states: np.ndarray,
    errors: np.ndarray,
) -> None:
    """`_cell_backward` from the last bin to the first. `back` is U transposed."""
    carried = np.zeros(errors.shape[1:], errors.dtype)
    for step in range(len(gates) - 1, -1, -1):
        _add(errors[step].ravel(), carried.ravel())
        _cell_backward(gates[step], recurrent[step], states[step], carried)
        _add(np.dot(recurrent[step], back).ravel(), carried.ravel())


@compiled
def _cell_backward(
    gates: np.ndarray, recurrent: np.ndarray, before: np.ndarray, errors: np.ndarray
) -> None:
    """Turn what `_cell` left into the loss's gradients, given `errors`, those of h[t].

    `gates` becomes the gradient of a, and `recurrent` that of u. `errors` becomes the part that
    reaches h[t-1] directly, through the update gate.
    """
    width = before.shape[1]
    for sequence in range(len(gates)):
        gate, u = gates[sequence], recurrent[sequence]
        old, error = before[sequence], errors[sequence]
        update, candidate, u_candidate = gate[width:], gate[2 * width :], u[2 * width :]
        for unit in range(width):
            kept, change = _HALF * (_ONE + update[unit]), old[unit] - candidate[unit]
            update[unit] = error[unit] * change * _HALF * _slope(update[unit])
            candidate[unit] = error[unit] * (_ONE - kept) * _slope(candidate[unit])
            error[unit] *= kept
        for unit in range(width):
            reset = gate[unit]
            gate[unit] = candidate[unit] * u_candidate[unit] * _HALF * _slope(reset)
            u_candidate[unit] = candidate[unit] * _HALF * (_ONE + reset)
        for unit in range(2 * width):
            u[unit] = gate[unit]


@compiled
def _slope(squashed: np.float32) -> np.float32:
    """φ′, from the value of φ."""
    room = max(_ONE - squashed * squashed, _ZERO)
    return room * np.sqrt(room)


@compiled
def _add(values: np.ndarray, totals: np.ndarray) -> None:
    for place in range(len(totals)):
        totals[place] += values[place]


def _rows(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, values.shape[-1])
