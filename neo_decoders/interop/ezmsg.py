"""Any saved decoder as a unit in an ezmsg graph.

`DecoderUnit` is ezmsg's side. `MessageDecoder` does the work: it checks each ``AxisArray``, feeds
it to a `Stream`, and wraps the estimates in a new message.
"""

import math
from collections.abc import AsyncIterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.core.decoder import Decoder
from neo_decoders.data.checks import as_numbers
from neo_decoders.data.conventions import as_unit_ids
from neo_decoders.data.features import KINDS
from neo_decoders.data.units import format_time, in_unit, parse_unit
from neo_decoders.exceptions import InputError
from neo_decoders.files import PathLike
from neo_decoders.messages import check_choice, listing, require
from neo_decoders.notes import Note, collect, get_notes, note, warn
from neo_decoders.registry.lookup import load_decoder

__all__ = ["DecoderSettings", "DecoderUnit"]

ez: Any = require("ezmsg.core", "ezmsg")
if TYPE_CHECKING:
    from ezmsg.util.messages.axisarray import AxisArray
else:
    AxisArray = require("ezmsg.util.messages.axisarray", "ezmsg").AxisArray

# These three were set by hand.
_RATE_TOLERANCE = 0.01  # a source may state the rate that it measured, and not the nominal one
_JITTER = 0.75  # of a bin: as much as is possible while a single lost bin is still noticed
_LONGEST_GAP = 1.0  # seconds; after more, the state says little of the movement, and is reset

_KINDS_OF_UNITS = {"count": "counts", "counts": "counts", "spikes": "counts"}
_KINDS_OF_UNITS |= dict.fromkeys(("hz", "1/s", "spikes/s", "events/s"), "rates")


class _Source(NamedTuple):
    """What a run of messages has in common. When it changes, decoding starts afresh."""

    key: str
    labels: tuple[str, ...] | None
    n_channels: int
    unit: str | None


class MessageDecoder:
    """Call it with each message; it returns the estimates, or None if no bin was completed."""

    def __init__(
        self,
        decoder: Decoder,
        *,
        kind: str | None = None,
        unit_ids: Sequence[Any] | None = None,
        scale: str | None = None,
    ) -> None:
        check_choice("kind", kind, (None, *KINDS))
        if decoder._is_cued:
            raise InputError(
                "This decoder switches by the true labels, which messages do not carry. Use "
                'switch="inferred".',
                option="switch",
            )
        self._decoder, self._kind, self._scale = decoder, kind, scale
        self._unit_ids = None if unit_ids is None else as_unit_ids(unit_ids)
        self._stream = decoder.stream(kind=kind)  # compiles before the first message
        self._trained_ids = self._stream.unit_ids
        record = decoder._recorded()
        self._bin_size, self._voltage = record.bin_size, record.origin.get("voltage")
        self._source: tuple[_Source, bool] | None = None
        self._n_rows = self._n_bins = 0
        self._lost_seconds, self._n_jumps = 0.0, 0
        self._units = {
            f"{name}_{channel}": variable.unit
            for name, variable in record.layout.variables.items()
            for channel in variable.channels
        }

    def __call__(self, message: AxisArray) -> AxisArray | None:
        if not message.data.size:
            return None
        with collect("decode"):
            return self._decode(message)

    @property
    def _recorded_notes(self) -> list[Note]:
        """The stream's notes, then a total for each kind of gap, however long the graph runs."""
        with collect("decode", hold=True) as made:
            if self._lost_seconds:
                lost = format_time(self._lost_seconds)
                message = f"{lost} of messages did not arrive, and count as not recorded."
                note("mended", "lost_messages", message)
            if self._n_jumps:
                message = f"Decoding started afresh after {self._n_jumps} jumps of the clock."
                note("mended", "clock_jump", message)
        return [*get_notes(self._stream), *made]

    def _decode(self, message: AxisArray) -> AxisArray | None:
        values, (start, period) = _rows(message), _clock(message)
        source, is_raw = _source_of(message, self._unit_ids), self._is_raw(period)
        if (source, is_raw) != self._source:
            self._connect(source, is_raw)
            self._restart(start)
        else:
            values, start = self._fill_gap(values, start, period)
        self._latest_start, self._next_start = start, start + len(values) * period

        if is_raw:
            scale = self._scale or (source.unit and f"1 {source.unit}")
            estimates = self._stream.feed_voltage(values, scale=scale, channel_names=source.labels)
            # The first finished bin began before this message did, at the end of the last one.
            start += self._n_bins * self._bin_size - self._n_rows * period
        else:
            estimates = self._stream.step(values)
        self._n_rows, self._n_bins = self._n_rows + len(values), self._n_bins + len(estimates)
        return self._message(estimates, start, message.key) if len(estimates) else None

    def _is_raw(self, period: float) -> bool:
        """Whether rows so far apart are raw samples. If they are not bins either, refuse them."""
        sample = 1 / self._voltage["sampling_rate"] if self._voltage else math.inf
        if math.isclose(period, self._bin_size, rel_tol=_RATE_TOLERANCE):
            return False
        if math.isclose(period, sample, rel_tol=_RATE_TOLERANCE):
            return True
        raise InputError(
            f"The messages have a row every {format_time(period)}, but the decoder was fitted on "
            f"bins of {format_time(self._bin_size)}. Send bins of that width"
            + (f", or raw voltage at {1 / sample:g} Hz." if self._voltage else ".")
        )

    def _connect(self, source: _Source, is_raw: bool) -> None:
        known = self._trained_ids
        if not is_raw and source.labels is None and source.n_channels != len(known):
            raise InputError(
                f"The messages have {source.n_channels} channels without labels, and the decoder "
                f"was fitted on {len(known)} units. Say which is which with unit_ids.",
                option="unit_ids",
            )
        if not is_raw and source.labels is not None and not set(source.labels) & set(known):
            raise InputError(
                f"The messages' channels are labelled {listing(source.labels, 5)}, but the "
                f"decoder's units are {listing(known, 5)}. Say which is which with unit_ids.",
                option="unit_ids",
            )
        kind = None if is_raw else self._stated_kind(source)
        self._stream = self._decoder.stream(None if is_raw else source.labels, kind=kind)
        if kind == "rates" and self._decoder._recorded().given is None:
            warn(
                "guessed",
                "feature_kind",
                "This decoder's file does not say whether it was fitted on counts or rates, so "
                "the rates are used as they are. Fit it again if it was fitted on counts.",
            )
        self._source = source, is_raw

    def _stated_kind(self, source: _Source) -> str | None:
        implied = _KINDS_OF_UNITS.get(str(source.unit).lower())
        if self._kind and implied and self._kind != implied:
            raise InputError(
                f"kind={self._kind!r}, but the messages are in {source.unit}, so they hold "
                f"{implied}. Leave kind out.",
                option="kind",
            )
        return self._kind or implied

    def _restart(self, start: float) -> None:
        self._stream.reset()
        self._latest_start = self._next_start = start
        self._n_rows = self._n_bins = 0

    def _fill_gap(
        self, values: np.ndarray, start: float, period: float
    ) -> tuple[np.ndarray, float]:
        """The rows and their start, with unobserved rows in front for a chunk that was lost."""
        late = start - self._next_start
        if abs(late) <= _JITTER * self._bin_size or start == self._latest_start:
            return values, start  # a source that leaves its offset alone has no clock to go by
        if 0 < late <= _LONGEST_GAP:
            lost = np.full((round(late / period), values.shape[1]), np.nan)
            self._lost_seconds += len(lost) * period
            return np.vstack([lost, values]), start - len(lost) * period
        if late < 0:
            warn(
                "mended",
                "clock_restart",
                f"The messages' clock went back by {format_time(-late)}. Decoding starts afresh.",
            )
        else:
            self._n_jumps += 1
        self._restart(start)
        return values, start

    def _message(self, estimates: np.ndarray, start: float, key: str) -> AxisArray:
        axes = {
            "time": AxisArray.TimeAxis(fs=1 / self._bin_size, offset=start),
            "ch": AxisArray.CoordinateAxis(data=np.array(list(self._units)), dims=["ch"]),
        }
        return AxisArray(estimates, ["time", "ch"], axes, {"units": dict(self._units)}, key)


def _rows(message: AxisArray) -> np.ndarray:
    if "time" not in message.dims or len(message.dims) != 2:
        raise InputError(
            f"The message has the dimensions {message.dims}. Send two: time, and the channels."
        )
    values = as_numbers(message.data, "The message")
    return values if message.dims[0] == "time" else values.T


def _clock(message: AxisArray) -> tuple[float, float]:
    """When the first row starts and how far the rows are apart, in seconds."""
    axis: Any = message.axes.get("time")
    if not hasattr(axis, "gain"):
        raise InputError(
            "The message has no evenly spaced time axis, so its bin size cannot be checked. Give "
            'it one: axes={"time": AxisArray.TimeAxis(fs=bins_a_second, offset=start)}.'
        )
    factor = 1.0 if axis.unit in ("", "s") else float(in_unit(parse_unit(axis.unit), pq.s, "time"))
    return axis.offset * factor, axis.gain * factor


def _source_of(message: AxisArray, unit_ids: tuple[str, ...] | None) -> _Source:
    [dimension] = set(message.dims) - {"time"}
    n_channels = message.data.shape[message.dims.index(dimension)]
    labels = getattr(message.axes.get(dimension), "data", None)
    if unit_ids is None and labels is not None:
        labels = np.asarray(labels)
        fields = labels.dtype.names
        if fields is None or "label" in fields:
            unit_ids = as_unit_ids((labels if fields is None else labels["label"]).tolist())
    if unit_ids is not None and len(unit_ids) != n_channels:
        raise InputError(
            f"The messages have {n_channels} channels, but there are {len(unit_ids)} unit_ids or "
            "labels. Give one for each channel.",
            option="unit_ids",
        )
    unit = message.attrs.get("unit", message.attrs.get("units"))
    return _Source(message.key, unit_ids, n_channels, unit if isinstance(unit, str) else None)


class DecoderSettings(ez.Settings):
    """The settings of `DecoderUnit`, which also takes them as keywords.

    Attributes
    ----------
    decoder
        The file of a saved decoder, or a fitted decoder.
    kind
        Whether the messages hold ``"counts"``, ``"rates"`` in spikes a second, or ``"features"``.
        By default their attribute ``unit`` says which, or else they hold what the decoder was
        fitted on.
    unit_ids
        The id of each channel. By default the labels of the messages' channel axis, or else the
        order of the training data.
    scale
        For raw voltage: what 1 is worth, such as ``"0.25 uV"``. By default the attribute ``unit``.
    """

    decoder: PathLike | Decoder
    kind: str | None = None
    unit_ids: Sequence[Any] | None = None
    scale: str | None = None


class _State(ez.State):
    decode: MessageDecoder


class DecoderUnit(ez.Unit):
    """Decodes (time, channels) ``AxisArray`` chunks of any length, and publishes the estimates.

    The output's ``ch`` axis has labels such as ``position_x``, and its attribute ``units`` gives
    the unit of each. In the process in which it runs, `get_notes` on it also counts lost messages.
    """

    SETTINGS = DecoderSettings
    STATE = _State

    INPUT_SIGNAL = ez.InputStream(AxisArray)
    OUTPUT_SIGNAL = ez.OutputStream(AxisArray)

    @property
    def _recorded_notes(self) -> list[Note]:
        return get_notes(self.STATE.decode)

    async def initialize(self) -> None:
        settings = self.SETTINGS
        given = settings.decoder
        decoder = given if isinstance(given, Decoder) else load_decoder(given)
        self.STATE.decode = MessageDecoder(
            decoder, kind=settings.kind, unit_ids=settings.unit_ids, scale=settings.scale
        )

    @ez.subscriber(INPUT_SIGNAL)
    @ez.publisher(OUTPUT_SIGNAL)
    async def on_signal(self, message: AxisArray) -> AsyncIterator[tuple[Any, AxisArray]]:
        estimate = self.STATE.decode(message)
        if estimate is not None:
            yield self.OUTPUT_SIGNAL, estimate
