"""The decoder under test, the small recording that it is tested on, and ways to state a claim."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.core.decoder import Decoder
from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import Decoded

N_UNITS = 12
TRIAL_BINS = 20


class Subject:
    """A decoder with its training and test data. The plain fit and decode are done once."""

    def __init__(self, decoder: Decoder, tolerance: float) -> None:
        self.decoder, self.tolerance = decoder, tolerance
        self.train, self.test = _reaches(decoder.bin_size or "50 ms").split(0.8)

    def fit(self, data: Any) -> Decoder:
        return self.decoder.clone().fit(data)

    @cached_property
    def fitted(self) -> Decoder:
        return self.fit(self.train)

    @cached_property
    def decoded(self) -> Decoded:
        return self.fitted.decode(self.test)

    def expect_same(self, found: np.ndarray, expected: np.ndarray, claim: str) -> None:
        """Equal to within the tolerance, as a share of the largest expected value."""
        expect(found.shape == expected.shape, f"{claim}: shape {found.shape}, not {expected.shape}")
        error = np.abs(found - expected).max() / np.abs(expected).max()
        expect(error <= self.tolerance, f"{claim}: they differ by {error:.2g} of their size")


def movement(decoded: Decoded) -> np.ndarray:
    """(bins, 2 × dims) position and velocity, in cm and seconds."""
    units = {"position": pq.cm, "velocity": pq.cm / pq.s}
    return np.hstack([decoded.values(name).rescale(unit).magnitude for name, unit in units.items()])


def expect(holds: Any, claim: str) -> None:
    if not holds:
        raise AssertionError(claim)


def expect_finite(decoded: Decoded, when: str) -> None:
    parts = [movement(decoded), *decoded.covariances.values()]
    expect(all(np.isfinite(part).all() for part in parts), f"the estimate must be finite {when}")
    if decoded.mode_probabilities is not None:
        totals = decoded.mode_probabilities.sum(axis=1)
        expect(np.allclose(totals, 1), f"mode probabilities must add up to 1 {when}")


@contextmanager
def one_warning(*words: str) -> Iterator[None]:
    """Expect exactly one warning about units, which holds all `words`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    messages = [str(each.message) for each in caught if "units" in str(each.message)]
    named = len(messages) == 1 and all(word in messages[0] for word in words)
    expect(named, f"one warning must name {', '.join(words)}; the warnings were {messages}")


@contextmanager
def refused(what: str) -> Iterator[None]:
    """Expect a ValueError."""
    try:
        yield
    except ValueError:
        return
    raise AssertionError(f"{what} must raise a ValueError")


def _reaches(bin_size: Any, n_trials: int = 40) -> Binned:
    """Reaches to random targets, each ending in a hold. Units follow position and velocity."""
    random, n_bins = np.random.default_rng(0), n_trials * TRIAL_BINS
    stops = random.uniform(-6, 6, (n_trials + 1, 2))
    phase = np.minimum(np.arange(1, TRIAL_BINS + 1) / (0.7 * TRIAL_BINS), 1)
    share = (1 - np.cos(np.pi * phase))[:, None] / 2
    paths = stops[:-1, None] + share * np.diff(stops, axis=0)[:, None]
    position = paths.reshape(n_bins, 2) + random.normal(0, 0.02, (n_bins, 2))
    state = np.hstack([position, np.gradient(position, axis=0)])
    drive = state / state.std(axis=0) @ random.normal(0, 1.2, (4, N_UNITS))
    return Binned.from_arrays(
        random.poisson(np.maximum(5 + drive, 0.2)),
        bin_size=bin_size,
        position=position * pq.cm,
        trials=np.arange(0, n_bins, TRIAL_BINS)[:, None] + [0, TRIAL_BINS],
        targets=stops[1:],
        epochs=np.tile(np.where(phase < 1, "fast-move", "hold"), n_trials),
        unit_ids=[f"u{unit:02}" for unit in range(N_UNITS)],
    )
