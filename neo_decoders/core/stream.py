"""`Stream`: live decoding, from bins or from raw spikes."""

import copy
import math
from collections import deque
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import quantities as pq
from numpy.typing import ArrayLike

from neo_decoders.core.conversion import Conversion, KindCheck, own_conversion, to_training
from neo_decoders.core.decoding import Run
from neo_decoders.core.matching import match
from neo_decoders.core.model import Estimate, Model
from neo_decoders.core.record import FitRecord
from neo_decoders.core.spike_counter import SpikeCounter, clock_time, clock_times
from neo_decoders.core.steps import Convert, Pipeline, compile_steps
from neo_decoders.data.checks import as_numbers
from neo_decoders.data.conventions import as_unit_id, as_unit_ids
from neo_decoders.data.features import KINDS, Features
from neo_decoders.data.units import Time, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_choice, listing, spell
from neo_decoders.notes import Note, collect, merge

if TYPE_CHECKING:
    from neo_decoders.voltage.decoding import VoltageFeed

_RECALLED = 1.0  # seconds; a filter forgets most of its start within that


class Stream:
    """A fitted decoder running live. Get one from `Decoder.stream`.

    Attributes
    ----------
    unit_ids
        The order in which `step` takes the units.
    """

    def __init__(
        self,
        decoder: Model,
        unit_ids: Iterable[Any] | None,
        t_start: Time,
        wait: Time,
        dead_after: Time | None,
        kind: str | None = None,
    ) -> None:
        record = decoder._recorded()
        self.unit_ids = _default_units(record) if unit_ids is None else as_unit_ids(unit_ids)
        with collect("decode") as self._notes:
            columns = match(self.unit_ids, record.input_ids, record.arriving_ids)
        model = copy.copy(decoder)  # a later fit must not change a running stream
        self._run = Run(model, columns, own_conversion(record), is_live=True)
        self._shape, self._uses_labels = (len(self.unit_ids),), decoder._is_cued
        self._bin_size, self._converters = record.bin_size, dict[Features, Pipeline]()
        check_choice("kind", kind, (None, *KINDS))
        self._convert = None if kind is None else self._converter(Features(kind))
        self._check = KindCheck(record, kind)
        self._kind, self._has_own_units = kind, unit_ids is not None
        self._wait = seconds(wait, "wait", allow_zero=True)
        self._patience = 0.0
        if dead_after is not None:
            self._patience = max(round(seconds(dead_after, "dead_after") / self._bin_size), 1)
        self._recent = deque[np.ndarray](maxlen=_bins_to_recall(record))
        self._voltage = self._voltage_feed() if "voltage" in record.origin else None
        self._start = clock_time(t_start, "t_start")
        self._counter = SpikeCounter(self.unit_ids, self._bin_size, self._start, self._wait)
        self.reset()
        self._warm_up(columns.max(), int(decoder.lag_bins_.max()))

    def step(self, counts: ArrayLike, *, epoch: str | None = None) -> np.ndarray:
        """Decode the next bin, or the next several.

        Parameters
        ----------
        counts
            (units,) or (bins, units) in the order of `unit_ids`, NaN for a unit that was not
            observed. A dict, or a pandas Series or DataFrame that holds the ids, is matched by id.
            Bare numbers are of the stream's ``kind``; a quantity says what it is by its unit.
        epoch
            The true label of the bins, for a decoder that switches by them.

        Returns
        -------
        (columns,) or (bins, columns): position and velocity if there is movement, then each other
        variable's channels, all in the training data's units. See `columns`.
        """
        convert = self._convert
        if type(counts) is not np.ndarray:
            counts, convert = self._as_array(counts)
        rows = np.array(counts, np.float64, order="C")
        is_one_bin = rows.shape == self._shape
        if not is_one_bin and rows.shape[1:] != self._shape:
            raise InputError(
                f"counts has shape {rows.shape}. Expected {self._shape} for one bin, or (bins, "
                f"{self._shape[0]}): a count for each of stream.unit_ids, NaN for a missing unit."
            )
        if not self._check.is_done and convert is self._convert:
            self._check.see(rows)
        if is_one_bin:
            return self._decode(rows[None], convert, epoch)[0]
        return self._decode(rows, convert, epoch)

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
        (bins, columns) as from `step`, a row for each completed bin, and often none.
        """
        first = None if since is None else clock_time(since, "since")
        last = None if until is None else clock_time(until, "until")
        convert = self._converter(Features("counts"))
        counts = self._counter.feed(clock_times(times, "times"), unit_ids, first, last)
        return self._decode(counts, convert, epoch)

    def feed_voltage(
        self,
        samples: Any,
        *,
        scale: Any = None,
        channel_names: Iterable[Any] | None = None,
        epoch: str | None = None,
    ) -> np.ndarray:
        """Take the next raw samples, and decode the bins that they complete, as `feed` does.

        Parameters
        ----------
        samples
            (samples, channels) a quantity or a Neo signal, with NaN for samples that were lost.
        scale
            What 1 is worth in bare numbers, such as ``"0.25 uV"``.
        channel_names
            Those of the columns. By default those of a Neo signal, or else the training order.
        epoch
            As in `step`.
        """
        feed = self._voltage or self._voltage_feed()  # which says why there is none
        counts = feed.push(samples, scale, channel_names)
        return self._decode(counts, self._converter(feed.features), epoch)

    def reset(self, t_start: Time | None = None) -> None:
        """Forget the bins so far. The clock of `feed` starts again, at `t_start` if given."""
        if t_start is not None:
            self._start = clock_time(t_start, "t_start")
        self._notes = list(merge(self._notes, self._counter.notes))
        self._counter = SpikeCounter(self.unit_ids, self._bin_size, self._start, self._wait)
        self._silence = np.zeros(self._shape)
        self._latest: Estimate | None = None
        self._run.reset()
        self._recent.clear()
        if self._voltage is not None:
            self._voltage.reset()
        for converter in self._converters.values():
            converter.reset()

    def update(self, decoder: Model) -> None:
        """Carry on from the present state with the same decoder after `recalibrate` or `adapt`.

        If that was on other units, `unit_ids` become those, unless the stream was given its own
        and still has some that the decoder reads.
        """
        old, new = self._run.model, decoder
        if _memory_shape(old) != _memory_shape(new):
            raise InputError(
                f"{new!r} is not a recalibration of this stream's {old!r}: the parameters, units "
                "or lags differ. Start a new stream from it instead."
            )
        before, record = old._recorded(), new._recorded()
        if before.adaptation is None is record.adaptation and before.n_refits == record.n_refits:
            self._run.swap(copy.copy(new))
            return
        has_none = set(self.unit_ids).isdisjoint(record.input_ids)
        if (has_none or not self._has_own_units) and self.unit_ids != _default_units(record):
            self._switch_to(_default_units(record))
        with collect("decode") as made:
            columns = match(self.unit_ids, record.input_ids, record.arriving_ids)
        self._notes += [*self._run.notes(), *made]
        run, recent = (
            Run(copy.copy(new), columns, own_conversion(record), is_live=True),
            self._recent,
        )
        if self._uses_labels:
            run.model.cue(run.memory, self._epoch)
        run.take_over(
            self._run, np.vstack([np.empty((0, *self._shape)), *recent])[-_bins_to_recall(record) :]
        )
        self._run = run

    @property
    def columns(self) -> dict[str, slice]:
        """Where each variable is in what `step` and `feed` return, by name."""
        return dict(self._run.readout.places)

    @property
    def std(self) -> np.ndarray | None:
        """(columns,) the standard deviation of the latest bin's error, or None if there is none.

        It is NaN for a variable that the decoder only derives, such as an integrated position.
        """
        if self._latest is None or self._latest.covariance is None:
            return None
        readout, last = self._run.readout, (self._latest.mean[-1:], self._latest.covariance[-1:])
        variance = np.full(readout.width, np.nan)
        for name in readout.places.keys() & readout.estimated.keys():
            variance[readout.places[name]] = readout.covariance(name, *last)[0].diagonal()
        return np.sqrt(np.maximum(variance, 0))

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

    @property
    def _recorded_notes(self) -> tuple[Note, ...]:
        inputs = self._notes, self._check.notes, self._counter.notes
        return merge(self._run.model._recorded_notes, *inputs, self._run.notes())

    def _switch_to(self, unit_ids: tuple[str, ...]) -> None:
        """Take other units from now on. The clock and the model's state go on."""
        self.unit_ids, self._shape = unit_ids, (len(unit_ids),)
        self._counter.switch_to(unit_ids)
        self._silence, self._converters = np.zeros(self._shape), {}
        self._convert = None if self._kind is None else self._converter(Features(self._kind))
        self._voltage = self._voltage and self._voltage_feed()
        self._recent.clear()

    def _voltage_feed(self) -> "VoltageFeed":
        from neo_decoders.voltage.decoding import VoltageFeed

        return VoltageFeed(self._run.model, self.unit_ids)

    def _converter(self, features: Features) -> Pipeline:
        """What turns such values into those of the training data. It remembers earlier bins."""
        if features not in self._converters:
            conversion = to_training(self._run.model._recorded(), features)
            steps = [] if conversion == Conversion() else [Convert(conversion, *self._shape)]
            self._converters[features] = Pipeline(steps)
        return self._converters[features]

    def _as_array(self, counts: Any) -> tuple[Any, Pipeline | None]:
        """Values in the stream's order, and what converts them. A unit of measure is honoured."""
        given = self._run.model._recorded().given
        if given and isinstance(counts, pq.Quantity) and counts.dimensionality:
            found = Features.of(counts, None, self._bin_size)
            as_fitted = self._convert is None and found.kind == given.kind == "rates"
            return found.in_units(counts), None if as_fitted else self._converter(found)
        return self._in_order(counts), self._convert

    def _in_order(self, counts: Any) -> Any:
        """Counts in the stream's order, honouring the mask or the ids that they come with."""
        if hasattr(counts, "items"):
            by_id = {as_unit_id(unit): count for unit, count in counts.items()}
            if by_id.keys() == set(self.unit_ids):
                return np.transpose([by_id[unit] for unit in self.unit_ids])
            if list(by_id) != [str(place) for place in range(len(by_id))] or type(counts) is dict:
                raise InputError(
                    f"counts is labelled {listing(by_id, 5)}. Give a count for each of the "
                    f"stream's units ({listing(self.unit_ids, 5)}), NaN for one that is missing."
                )
        return as_numbers(counts, "counts")

    def _decode(
        self, counts: np.ndarray, convert: Pipeline | None, epoch: str | None
    ) -> np.ndarray:
        run = self._run
        if not len(counts):
            return np.empty((0, run.readout.width))
        if self._uses_labels:
            if epoch is None:
                raise InputError(
                    'This decoder switches by the true labels. Give one, as in epoch="hold", '
                    f"or use {spell('switch', 'inferred')}.",
                    option="epoch",
                )
            run.model.cue(run.memory, epoch)
            self._epoch = epoch
        if self._patience:
            for row in counts:
                self._silence = np.where(np.abs(row) > 0, 0, self._silence + (row == 0))
                row[self._silence >= self._patience] = np.nan
        if convert is not None:
            counts = convert(counts)
        self._latest = estimate = run.advance(counts)
        self._recent.append(counts)
        return run.readout(estimate.mean)

    def _warm_up(self, column: int, lag: int) -> None:
        """Take every path once, so that no live bin waits for compilation or a cached inverse."""
        whole, partial = np.ones(self._shape), np.ones(self._shape)
        partial[column] = np.nan
        run, unguarded = self._run, copy.copy(self._run.model)  # ones may look like artefacts
        unguarded._fit_record = unguarded._fit_record.skipping("artefacts")
        self._run = Run(unguarded, *run.plan[1:])
        for counts in [whole, partial, whole * np.nan] + [whole] * (lag + 1):
            self._decode(counts[None].copy(), self._convert, "")
        self._run = run
        self.reset()
        compile_steps()


def _default_units(record: FitRecord) -> tuple[str, ...]:
    """Those of the present session, in the training order if they are the same ones."""
    same = set(record.arriving_ids) == set(record.unit_ids)
    return record.unit_ids if same else record.arriving_ids


def _bins_to_recall(record: FitRecord) -> int:
    """Enough for an update to refill the delays, the kernel and most of a model's memory."""
    kernel = 0 if record.kernel is None else len(record.kernel.weights) // 2
    return int(record.lags.max()) + kernel + math.ceil(_RECALLED / record.bin_size)


def _memory_shape(model: Model) -> tuple[Any, ...]:
    """All that the memory of a running stream depends on."""
    record, modes = model._recorded(), getattr(model, "mode_names_", None)
    rare = None if record.limits is None else record.limits.columns.tolist()
    inputs = record.used_unit_ids, record.lags.tolist(), record.bin_size, rare
    return repr(model), modes, record.layout.variables, record.layout.scale.tolist(), *inputs
