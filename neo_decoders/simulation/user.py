"""The simulated user of the closed loop, and the units that carry the user's intention."""

from collections import deque
from dataclasses import replace

import numpy as np

from neo_decoders.simulation.population import Population, rate_features, rate_weights
from neo_decoders.simulation.spikes import NOISE_INTERVAL

TOP_SPEED = 20.0
APPROACH_TIME = 0.45
RISE_TIME = 0.06


class User:
    """A feedback controller who sees the screen `delay` bins late. Lengths are in cm.

    The user adds the commands given since then to the cursor as last seen, and heads from there
    for the target at (distance / 450 ms), at most 20 cm/s. The user holds while that estimate is
    in the window.
    """

    def __init__(self, n_dims: int, delay: int, bin_size: float, window: float) -> None:
        origin = np.zeros(n_dims)
        self._screens = deque([(origin, origin)] * (delay + 1), maxlen=delay + 1)
        self._commands = deque([origin] * delay, maxlen=delay)
        self._bin_size, self._window = bin_size, window
        self.position, self.intention, self.holding = origin, origin, True

    def react(self, cursor: np.ndarray, target: np.ndarray) -> None:
        """Show the user the screen, and update `position`, `intention` and `holding`."""
        self._screens.append((cursor, target))
        seen, goal = self._screens[0]
        self.position = seen + self._bin_size * sum(self._commands)
        error = goal - self.position
        wanted = error / max(APPROACH_TIME, float(np.linalg.norm(error)) / TOP_SPEED)
        self.intention = wanted + np.exp(-self._bin_size / RISE_TIME) * (self.intention - wanted)
        self.holding = bool(np.abs(error).max() <= self._window / 2)
        self._commands.append(self.intention)

    @property
    def epoch(self) -> str:
        """What the user means to be doing."""
        if self.holding:
            return "hold"
        return "fast-move" if np.linalg.norm(self.intention) > TOP_SPEED / 4 else "slow-move"


class DriftingUnits:
    """A population that goes in a straight line from `before` to `after` in `drift_time` seconds.

    The fraction `loss` of its units fall silent, each at a random moment of that time.
    """

    def __init__(
        self,
        before: Population,
        after: Population,
        loss: float,
        drift_time: float,
        bin_size: float,
        random: np.random.Generator,
    ) -> None:
        self._before, self._after, n_units = before, after, len(before.baseline)
        self._weights = rate_weights(before), rate_weights(after)
        lost = random.permutation(n_units) < round(loss * n_units)
        self._lost_at = np.where(lost, random.uniform(0, drift_time, n_units), np.inf)
        self._drift_time, self._bin_size, self._random = drift_time, bin_size, random
        self._bins, self._noise = 0, np.zeros(n_units)
        self._noise_bins = max(1, round(NOISE_INTERVAL / bin_size))

    def fire(self, user: User, wander: np.ndarray) -> np.ndarray:
        """The next bin's (units,) counts."""
        state = (user.position, user.intention, np.array(user.holding), wander)
        features = rate_features(self._before, *(part[None] for part in state))[0]
        before, after = (weights @ features for weights in self._weights)
        if self._bins % self._noise_bins == 0:
            draws = max(1.0, self._bin_size / NOISE_INTERVAL)
            self._noise = self._random.normal(0, self._before.noise / np.sqrt(draws))
        self._bins += 1
        rates = np.maximum(before + self._progress * (after - before) + self._noise, 0)
        return self._random.poisson(np.where(self._silent, 0, rates) * self._bin_size)

    def now(self) -> Population:
        """The population as it has become."""
        parts = {}
        for name, before in vars(self._before).items():
            if type(before) is np.ndarray:  # not the lag or the angle, which are quantities
                drifted = before + self._progress * (getattr(self._after, name) - before)
                parts[name] = (~self._silent * drifted.T).T
        return replace(self._before, **parts)

    @property
    def _progress(self) -> float:
        return min(1.0, self._bins * self._bin_size / self._drift_time) if self._drift_time else 1.0

    @property
    def _silent(self) -> np.ndarray:
        return self._lost_at <= self._bins * self._bin_size


def drift(
    population: Population, baseline: float, turn: float, random: np.random.Generator
) -> Population:
    """The population after its baselines have moved and its tuning has turned.

    Each baseline is multiplied by exp(N(0, `baseline`²)). Each unit's preferred directions, for
    movement and for the hold, turn by `turn` radians, one way or the other, in a random plane.
    """
    n_units, n_dims = population.tuning.shape
    factors = np.exp(baseline * random.normal(size=n_units))
    first, second = np.linalg.qr(
        np.stack([population.tuning, random.normal(size=(n_units, n_dims))], axis=2)
    )[0].transpose(2, 0, 1)
    second = second * random.choice([-1, 1], (n_units, 1))

    def turned(vectors: np.ndarray) -> np.ndarray:
        along, across = (np.sum(vectors * axis, axis=1)[:, None] for axis in (first, second))
        inward = (np.cos(turn) - 1) * (along * first + across * second)
        return vectors + inward + np.sin(turn) * (along * second - across * first)

    return replace(
        population,
        baseline=population.baseline * factors,
        tuning=turned(population.tuning),
        hold_tuning=turned(population.hold_tuning),
    )
