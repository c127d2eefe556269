"""`Stream`: live decoding, from bins or from raw spikes."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import quantities as pq
from numpy.typing import ArrayLike

from neo_decoders.data.conventions import as_unit_id, as_unit_ids
from neo_decoders.data.decoded import VARIABLES
from neo_decoders.data.units import Time, seconds
from neo_decoders.decoders.estimate import Estimate
from neo_decoders.decoders.events import SpikeCounter, clock_time, clock_times
from neo_decoders.decoders.run import Run
from neo_decoders.decoders.screening import match
from neo_decoders.errors import listing

if TYPE_CHECKING:
    from neo_decoders.decoders.base import Decoder


class Stream:
    """A fitted decoder running live. Get one from `Decoder.stream`.

    Attributes
    ----------
    unit_ids
        The order in which `step` takes the units.
    """

    def __init__(
        self,
        decoder: Decoder,
        unit_ids: Iterable[Any] | None,
        t_start: Time,
        wait: Time,
        dead_after: Time | None,
    ) -> None:
        self.unit_ids = decoder.unit_ids_ if unit_ids is None else as_unit_ids(unit_ids)
        columns = match(self.unit_ids, decoder.used_unit_ids_, decoder.unit_ids_)
        self._run = Run(copy.copy(decoder), columns)  # a later fit must not change a running stream
        self._shape, self._uses_labels = (len(self.unit_ids),), decoder._uses_labels
        self._bin_size = float(decoder.bin_size_)
        self._wait = seconds(wait, "wait", allow_zero=True)
        self._patience = 0.0
        if dead_after is not None:
            self._patience = max(round(seconds(dead_after, "dead_after") / self._bin_size), 1)
        self.reset(t_start)
        self._warm_up(columns.max(), int(decoder.lag_bins_.max()))

    def step(self, counts: ArrayLike, *, epoch: str | None = None) -> np.ndarray:
        """Decode the next bin.

        Parameters
        ----------
        counts
            (units,) in the order of `unit_ids`, NaN for a unit that was not observed. A dict, or a
            pandas Series whose index holds the ids, is matched by id.
        epoch
            The bin's true label, for a decoder that switches by them.

        Returns
        -------
        (2 × dims,) position, then velocity, in the training data's length unit and seconds.
        """
        row = np.array(counts if type(counts) is np.ndarray else self._as_row(counts), np.float64)
        if row.shape != self._shape:
            raise ValueError(
                f"counts has shape {row.shape}. Expected {self._shape}: one bin, with a count for "
                "each of stream.unit_ids, and NaN for a unit that is missing."
            )
        return self._decode(row[None], epoch)[0]

    def feed(
        self,
        times: pq.Quantity,
        unit_ids: Iterable[Any],
        *,
        until: Time | None = None,
        since: Time | None = None,
        epoch: str | None = None,
    ) -> np.ndarray:
        """Take a chunk of raw spikes, in any order, and decode the bins that it completes.

        Parameters
        ----------
        times, unit_ids
            When each spike occurred, and the id of its unit. Both may be empty.
        until
            The time up to which spikes have now been delivered. By default the latest spike's.
        since
            When this chunk begins. If that is after the last one ended, a chunk was dropped, and
            the bins that it touched count as unobserved rather than silent.
        epoch
            As in `step`.

        Returns
        -------
        (bins, 2 × dims) as from `step`, a row for each completed bin, and often none.
        """
        first = None if since is None else clock_time(since, "since")
        last = None if until is None else clock_time(until, "until")
        counts = self._counter.feed(clock_times(times, "times"), unit_ids, first, last)
        if not len(counts):
            return np.empty((0, 2 * self._run.decoder.n_dims_))
        return self._decode(counts, epoch)

    def reset(self, t_start: Time | None = None) -> None:
        """Forget the bins so far. The clock of `feed` starts again, at `t_start` if given."""
        if t_start is not None:
            self._start = clock_time(t_start, "t_start")
        self._counter = SpikeCounter(self.unit_ids, self._bin_size, self._start, self._wait)
        self._silence = np.zeros(self._shape)
        self._latest: Estimate | None = None
        self._run.reset()

    def update(self, decoder: Decoder) -> None:
        """Carry on from the present state with the same decoder after `Decoder.recalibrate`."""
        old, new = self._run.decoder, decoder._fitted()
        if _layout(old) != _layout(new):
            raise ValueError(
                f"{new!r} is not a recalibration of this stream's {old!r}: the parameters, units "
                "or lags differ. Start a new stream from it instead."
            )
        self._run.swap(copy.copy(new))

    @property
    def std(self) -> np.ndarray | None:
        """(2 × dims,) the standard deviation of the latest bin's error, or None if there is none.

        It is NaN for a variable that the decoder only derives, such as an integrated position.
        """
        if self._latest is None or self._latest.covariance is None:
            return None
        spread = np.sqrt(np.maximum(self._latest.covariance[-1].diagonal(), 0))
        columns, unknown = self._run.columns, np.full(self._run.decoder.n_dims_, np.nan)
        return np.concatenate([spread[columns[v]] if v in columns else unknown for v in VARIABLES])

    @property
    def mode_probabilities(self) -> np.ndarray | None:
        """(modes,) in the latest bin, or None if the decoder has no modes."""
        if self._latest is None or self._latest.probabilities is None:
            return None
        return self._latest.probabilities[-1].copy()

    @property
    def n_late(self) -> int:
        """How many spikes `feed` has left out because their bin was already decoded."""
        return self._counter.n_late

    @property
    def dead_unit_ids(self) -> tuple[str, ...]:
        """The units that have been silent for ``dead_after``, and now count as unobserved."""
        dead = np.flatnonzero(self._silence >= (self._patience or np.inf))
        return tuple(self.unit_ids[column] for column in dead)

    def _as_row(self, counts: Any) -> Any:
        """Counts in the stream's order, honouring the mask or the ids that they come with."""
        if hasattr(counts, "items"):
            by_id = {as_unit_id(unit): count for unit, count in counts.items()}
            if by_id.keys() == set(self.unit_ids):
                return [by_id[unit] for unit in self.unit_ids]
            if list(by_id) != [str(place) for place in range(len(counts))] or type(counts) is dict:
                raise ValueError(
                    f"counts is labelled {listing(by_id, 5)}. Give a count for each of the "
                    f"stream's units ({listing(self.unit_ids, 5)}), NaN for one that is missing."
                )
        return np.where(counts.mask, np.nan, counts) if hasattr(counts, "filled") else counts

    def _decode(self, counts: np.ndarray, epoch: str | None) -> np.ndarray:
        run = self._run
        if self._uses_labels:
            if epoch is None:
                raise ValueError(
                    'This decoder switches by the true labels. Give one, as in epoch="hold", '
                    'or use switch="inferred".'
                )
            run.decoder._cue(run.memory, epoch)
        if self._patience:
            for row in counts:
                self._silence = np.where(np.abs(row) > 0, 0, self._silence + (row == 0))
                row[self._silence >= self._patience] = np.nan
        self._latest = estimate = run.advance(counts)
        return run.movement(estimate.mean)

    def _warm_up(self, column: int, lag: int) -> None:
        """Take every path once, so that no live bin waits for compilation or a cached inverse."""
        whole, partial = np.ones(self._shape), np.ones(self._shape)
        partial[column] = np.nan
        for counts in [whole, partial, whole * np.nan] + [whole] * (lag + 1):
            self.step(counts, epoch="")
        self.reset()


def _layout(decoder: Decoder) -> tuple[Any, ...]:
    """All that the memory of a running stream depends on."""
    fitted = decoder.n_dims_, decoder.length_unit_, float(decoder.bin_size_)
    modes = getattr(decoder, "mode_names_", None)
    return repr(decoder), decoder.used_unit_ids_, decoder.lag_bins_.tolist(), modes, *fitted
