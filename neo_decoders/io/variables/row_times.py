"""The times of the rows of behaviour: stated, at a rate, or one a bin."""

from dataclasses import dataclass
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.clocks import order_of_late_rows, usual_step
from neo_decoders.data.units import format_time, magnitude
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import as_pairs, ticks_per_second
from neo_decoders.io.placing import named, segment_span, span_of
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import Layout, Track, behaviour_tracks, binned_track
from neo_decoders.io.variables.series import lengths_of, read_series, read_times
from neo_decoders.messages import unknown_name

Pieces = list[np.ndarray]


@dataclass
class Clock:
    """The times, in seconds, of a file's rows, in pieces within which time runs forward."""

    times: list[np.ndarray]
    step: float
    paired: bool
    """Whether piece i belongs to Segment i, so that it need not be placed by its times."""


def clock_of_counts(segments: list[neo.Segment]) -> Clock | None:
    """The starts of the bins, if the Segments hold counts."""
    signals = [named(segment.analogsignals, "counts") for segment in segments]
    if not signals or any(signal is None for signal in signals):
        return None
    step = magnitude(signals[0].sampling_period, pq.s).item()
    return Clock([span_of(s)[0] + np.arange(len(s)) * step for s in signals], step, paired=True)


def timed_rows(
    variables: Variables, track: Track, layout: Layout, segments: list[neo.Segment], shift: float
) -> tuple[np.ndarray, Clock]:
    """The (rows, channels) values of `track`, and their times, made `shift` seconds later."""
    bins = clock_of_counts(segments)
    option, value = _clock_option(track, layout)
    times = None
    if option in ("times", "behaviour_times"):
        stated = read_times(variables, option, value, layout, may_lack=True)
        times = [piece + shift for piece in stated]
    known = [lengths_of(each) for each in (times, bins and bins.times) if each]
    pieces = read_series(variables, track, layout, known)
    if times is not None:
        _check_lengths(variables, track, pieces, times)
        pieces, times = _mended(track, pieces, times)
        clock = bins if bins and _are_those_of(bins, times) else _stated_clock(track, times)
    elif option == "sampling_rate":
        clock = _clock_at_rate(variables, track, pieces, segments, value, shift)
    elif bins is not None:
        pieces, clock = _one_a_bin(variables, track, pieces, bins, shift), bins
    else:
        raise variables.refusal(
            f"The times of {track.name} are not known. Name them with times=, or give a rate such "
            "as sampling_rate='100Hz'."
        )
    return np.concatenate(pieces), clock


def _clock_option(track: Track, layout: Layout) -> tuple[str | None, Any]:
    """The option that times `track`, and its value: one given for it by name, else one for all."""
    names = [each.name for each in behaviour_tracks(layout)]
    given: dict[str | None, tuple[str, Any]] = {}
    if "times" in layout and binned_track(layout) is None:
        given[None] = "times", layout["times"]
    for option in ("sampling_rate", "behaviour_times"):
        for name, value in as_pairs(dict(layout).get(option, {})):
            if name not in (None, *names):
                raise unknown_name(f"variable in {option}=", name, names)
            if name is not None or option == "behaviour_times" or None not in given:
                given[name] = option, value
    fallback = given.get("position") if track.name == "velocity" else None
    return given.get(track.name) or fallback or given.get(None) or (None, None)


def _check_lengths(variables: Variables, track: Track, pieces: Pieces, times: Pieces) -> None:
    if lengths_of(pieces) != lengths_of(times):
        raise variables.refusal(
            f"{track.name} has {sum(lengths_of(pieces))} samples in {len(pieces)} piece(s), but "
            f"there are {sum(lengths_of(times))} times in {len(times)}. Check behaviour_times=, or "
            f"give it a clock of its own, as in sampling_rate='{track.name}=1kHz'."
        )


def _mended(track: Track, pieces: Pieces, times: Pieces) -> tuple[Pieces, Pieces]:
    """Rows that came a little late are put back. One without a time keeps its place, as NaN."""
    if n_untimed := sum(int(np.isnan(own).sum()) for own in times):
        warn(f"{n_untimed} samples of {track.name} have no time, and were left out.")
        pairs = zip(pieces, times, strict=True)
        pieces = [np.where(np.isnan(own)[:, None], np.nan, piece) for piece, own in pairs]
        times = list(map(_filled, times))
    orders = list(map(order_of_late_rows, times))
    return (
        [piece[order] for piece, order in zip(pieces, orders, strict=True)],
        [own[order] for own, order in zip(times, orders, strict=True)],
    )


def _filled(times: np.ndarray) -> np.ndarray:
    """With each NaN between its neighbours, or a usual step on from the one that it has."""
    if not (lacking := np.isnan(times)).any():
        return times
    even = np.arange(len(times)) * np.nan_to_num(usual_step([times]))
    offsets = np.interp(np.arange(len(times)), np.flatnonzero(~lacking), (times - even)[~lacking])
    return np.where(lacking, even + offsets, times)


def _are_those_of(bins: Clock, times: Pieces) -> bool:
    """Whether there is a time for each bin, which but for jitter is its start."""
    own, starts = np.concatenate(times), np.concatenate(bins.times)
    if len(own) != len(starts):
        return False
    misses = (own - starts) / bins.step
    return bool(np.abs(misses).max() < 0.5 and abs(misses.mean()) < 0.01)


def _stated_clock(track: Track, times: Pieces) -> Clock:
    forward = [part for t in times for part in np.split(t, np.flatnonzero(np.diff(t) < 0) + 1)]
    if len(forward) > len(times) and np.median(lengths_of(forward)) < 3:
        raise InputError(
            f"The times of {track.name} go back {len(forward) - len(times)} times. Sort the rows."
        )
    return Clock(forward, np.nan_to_num(usual_step(times)), paired=False)


def _clock_at_rate(
    variables: Variables,
    track: Track,
    pieces: Pieces,
    segments: list[neo.Segment],
    rate: Any,
    shift: float,
) -> Clock:
    """Each piece starts with its counts, or else at 0 s."""
    step = 1 / ticks_per_second(rate, "sampling_rate")
    if len(pieces) > 1 and segments and len(pieces) != len(segments):
        raise variables.refusal(
            f"{track.name} has {len(pieces)} trials, but the neural data have {len(segments)}."
        )
    has_bins = clock_of_counts(segments) is not None
    starts = [segment_span(s)[0] for s in segments] if has_bins else [0.0] * len(pieces)
    places = variables.places_in_time()
    rows = [np.arange(length) for length in lengths_of(pieces)] if places is None else [places]
    times = [start + shift + own * step for start, own in zip(starts, rows, strict=False)]
    return Clock(times, step, paired=len(pieces) > 1)


def _one_a_bin(
    variables: Variables, track: Track, pieces: Pieces, bins: Clock, shift: float
) -> Pieces:
    """`pieces`, once they are known to have a row for each bin."""
    wanted = lengths_of(bins.times)
    if len(pieces) == len(wanted) > 1:
        pieces = _without_empty_trials(track, pieces, wanted)
    edges, bin_edges = np.cumsum(lengths_of(pieces)), np.cumsum(wanted)
    if not shift and edges[-1] == bin_edges[-1] and np.isin(edges, [0, *bin_edges]).all():
        return pieces
    if lengths_of(pieces) == tuple(length + bool(length) for length in wanted):
        raise variables.refusal(
            f"{track.name} has one sample more than there are bins"
            + " in each trial" * (len(pieces) > 1)
            + ". Leave out the first or the last with an index, such as [1:] or [:-1]."
        )
    raise variables.refusal(
        f"{track.name} has {edges[-1]} samples in {len(pieces)} piece(s) and counts has "
        f"{bin_edges[-1]} bins of {format_time(bins.step)} in {len(bin_edges)}. Unless there is "
        "one sample a bin, on the same clock, give behaviour_times= or sampling_rate=."
    )


def _without_empty_trials(track: Track, pieces: Pieces, n_bins: tuple[int, ...]) -> Pieces:
    """A trial without bins loses its behaviour, and one without behaviour gets NaN."""
    pairs = list(zip(pieces, n_bins, strict=True))
    if unbinned := sum(len(piece) > 0 == length for piece, length in pairs):
        warn(f"Left out {unbinned} of {len(pairs)} trials, which have behaviour but no bins.")
    if blank := sum(len(piece) == 0 < length for piece, length in pairs):
        warn(f"{blank} of {len(pairs)} trials have bins but no {track.name}, which is NaN there.")
    return [
        piece if len(piece) and length else np.full((length, piece.shape[1]), np.nan)
        for piece, length in pairs
    ]
