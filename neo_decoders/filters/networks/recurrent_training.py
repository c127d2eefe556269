"""Training the recurrent network: lanes that run through a recording, on corrupted counts.

Each lane starts from a blank state at a random bin, and runs on for some steps of descent. The
state crosses from step to step, and gradients do not. The counts get dropout, a little noise, and
a shift of baseline that lasts as long as the lane.
"""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.networks.descent import Descent, Layers
from neo_decoders.filters.networks.recurrent import backpropagate

N_LANES, BINS_A_STEP = 12, 20
_STEPS_A_LANE = 8
_NOISE, _DRIFT = 0.1, 0.05
_DROPOUTS = {50: 0.3, 500: 0.1}  # by the bins that there are for each unit
_DRAWS = 4096  # rows of noise, drawn once: drawing them afresh would take most of the time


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


class _Lanes:
    """Where each lane is, its h, and its baselines' shifts."""

    def __init__(self, follows: np.ndarray, chosen: np.ndarray, width: int, n_units: int) -> None:
        self._bins, stretch = np.flatnonzero(chosen), np.cumsum(~follows)
        self._firsts = np.searchsorted(stretch, stretch)
        self._stops = np.searchsorted(stretch, stretch, side="right")
        self._chosen = chosen
        self._next, self._stop = np.zeros((2, N_LANES), dtype=np.int64)
        self.hidden = np.zeros((N_LANES, width), np.float32)
        self.shifts = np.zeros((N_LANES, n_units), np.float32)

    def advance(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The next (bins, lanes) bins, and which of them to learn from."""
        ended = (self._next >= self._stop) | ~self._chosen.take(self._next, mode="clip")
        for lane in np.flatnonzero(ended | (rng.random(N_LANES) * _STEPS_A_LANE < 1)).tolist():
            self._restart(lane, rng)
        bins = self._next + np.arange(BINS_A_STEP)[:, None]
        self._next += BINS_A_STEP
        inside = np.minimum(bins, self._stop - 1)
        return inside, (bins == inside) & self._chosen[inside]

    def _restart(self, lane: int, rng: np.random.Generator) -> None:
        """Begin a little before a random bin, so that short trials often begin at their start."""
        held = self._bins[rng.integers(len(self._bins))]
        self._next[lane] = max(held - rng.integers(BINS_A_STEP), self._firsts[held])
        self._stop[lane], self.hidden[lane] = self._stops[held], 0
        self.shifts[lane] = rng.normal(0, _DRIFT, self.shifts.shape[1])


def train(
    descent: Descent, examples: Examples, chosen: np.ndarray, rng: np.random.Generator
) -> Layers:
    """Fit the layers to the targets of the (bins,) `chosen` bins."""
    inputs, targets, importance, follows = examples
    n_units, n_rows = inputs.shape[1], N_LANES * BINS_A_STEP
    lanes = _Lanes(follows, chosen, len(descent.layers[2][0]), n_units)
    dropout = np.interp(np.log(chosen.sum() / n_units), np.log([*_DROPOUTS]), [*_DROPOUTS.values()])
    shape = (_DRAWS, n_units)
    masks = (rng.random(shape, np.float32) > dropout) / np.float32(1 - dropout)
    noise = _NOISE * rng.standard_normal(shape, np.float32)
    weights = (importance / n_rows).astype(np.float32)
    for first_mask, first_noise in rng.integers(_DRAWS - n_rows, size=(descent.n_steps, 2)):
        bins, wanted = lanes.advance(rng)
        batch = inputs[bins]
        batch += lanes.shifts
        batch *= masks[first_mask : first_mask + n_rows].reshape(batch.shape)
        batch += noise[first_noise : first_noise + n_rows].reshape(batch.shape)
        counted = wanted[:, :, None] * weights
        backpropagate(
            descent.layers, batch, targets[bins], counted, lanes.hidden, descent.gradients
        )
        descent.step()
    return descent.result()
