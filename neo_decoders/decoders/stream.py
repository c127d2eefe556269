"""`Stream`: live decoding, one bin at a time."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from neo_decoders.data.conventions import as_unit_ids
from neo_decoders.decoders.estimate import Estimate
from neo_decoders.decoders.run import Run
from neo_decoders.decoders.screening import match

if TYPE_CHECKING:
    from neo_decoders.decoders.base import Decoder


class Stream:
    """A fitted decoder running live. Get one from `Decoder.stream`.

    Attributes
    ----------
    unit_ids
        The order in which `step` takes the units.
    """

    def __init__(self, decoder: Decoder, unit_ids: Iterable[Any] | None = None) -> None:
        self.unit_ids = decoder.unit_ids_ if unit_ids is None else as_unit_ids(unit_ids)
        columns = match(self.unit_ids, decoder.used_unit_ids, decoder.unit_ids_)
        self._run = Run(copy.copy(decoder), columns)  # a later fit must not change a running stream
        self._shape, self._uses_labels = (len(self.unit_ids),), decoder._uses_labels
        self._latest: Estimate | None = None
        self._warm_up(int(decoder.lag_bins_.max()))

    def step(self, counts: ArrayLike, *, epoch: str | None = None) -> np.ndarray:
        """Decode the next bin.

        Parameters
        ----------
        counts
            (units,) in the order of `unit_ids`, NaN for a unit that was not observed.
        epoch
            The bin's true label, for a decoder that switches by them.

        Returns
        -------
        (2 × dims,) position, then velocity, in the training data's length unit and seconds.
        """
        row = np.array(counts, dtype=np.float64)
        if row.shape != self._shape:
            raise ValueError(
                f"counts has shape {row.shape}. Expected {self._shape}: one bin, with a count for "
                "each of stream.unit_ids, and NaN for a unit that is missing."
            )
        run = self._run
        if self._uses_labels:
            if epoch is None:
                raise ValueError(
                    'This decoder switches by the true labels. Call step(counts, epoch="hold"), '
                    'or use switch="inferred".'
                )
            run.decoder._cue(run.memory, epoch)
        self._latest = estimate = run.advance(row[None])
        return run.movement(estimate.mean)[0]

    def reset(self) -> None:
        """Forget the bins so far, as at the start of a stretch."""
        self._run.reset()
        self._latest = None

    @property
    def std(self) -> np.ndarray | None:
        """(2 × dims,) the standard deviation of the latest step's error, or None if there is none.

        It is NaN for a variable that the decoder only derives, such as an integrated position.
        """
        if self._latest is None or self._latest.covariance is None:
            return None
        spread, columns = (
            np.sqrt(np.maximum(self._latest.covariance[-1].diagonal(), 0)),
            self._run.columns,
        )
        unknown = np.full(self._run.decoder.n_dims_, np.nan)
        return np.concatenate(
            [
                spread[columns[name]] if name in columns else unknown
                for name in ("position", "velocity")
            ]
        )

    @property
    def mode_probabilities(self) -> np.ndarray | None:
        """(modes,) at the latest step, or None if the decoder has no modes."""
        if self._latest is None or self._latest.probabilities is None:
            return None
        return self._latest.probabilities[-1].copy()

    def _warm_up(self, lag: int) -> None:
        """Take every path once, so that no live bin waits for compilation or a cached inverse."""
        whole, partial = np.ones(self._shape), np.ones(self._shape)
        partial[self._run._intake.columns.max()] = np.nan
        for counts in [whole, partial, whole * np.nan] + [whole] * (lag + 1):
            self.step(counts, epoch="")
        self.reset()
