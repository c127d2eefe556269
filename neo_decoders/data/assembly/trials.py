"""Giving each Segment its trials, targets and epoch labels."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.series import (
    BinRanges,
    Intervals,
    RowMismatch,
    Span,
    Task,
    changes,
    lengths_of,
)
from neo_decoders.data.assembly.signals import (
    channel_names,
    named,
    on_other_clocks,
    overlapping,
    remove_named,
    segment_span,
    set_epoch,
    signals_of,
    widen_trains,
)
from neo_decoders.data.assembly.timing import RowClock
from neo_decoders.data.conventions import make_trials
from neo_decoders.data.matching import xyz_order
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell
from neo_decoders.notes import note, warn

TRIAL_ID = "trial_id"
"""Annotates a Segment that holds the spikes of one trial."""

_NO_TRIAL = ("-1", "-1.0")  # what `to_pandas` and many labs write between trials
_ROUNDING = 1e-9  # seconds


def add_task(
    segments: list[neo.Segment],
    task: Task,
    bins: RowClock | None,
    samples: RowClock | None,
    shift: float = 0.0,
    shares: Sequence[Span] | None = None,
) -> None:
    """Add the Epochs ``trials`` and ``epochs``, and one for each of the task's other tables.

    A value for each row belongs to the `samples` of behaviour or to the `bins`, whichever has as
    many rows. `shift` is added to the times of listed trials. `shares` divide all time among the
    Segments, so that no trial and no row of a table is left out.
    """
    clocks = [clock for clock in (samples, bins) if clock is not None]
    rows: list[slice] = []
    if isinstance(task.trials, np.ndarray) and clocks:
        trials, rows = _trials_of_rows(segments, task.trials, clocks)
    else:
        trials = _listed_trials(segments, task, bins, shift)

    targets = None
    if task.targets is not None:
        if trials is None:
            raise RowMismatch(
                f"The targets need trials. Give their starts with {spell('trials')}.",
                option="trials",
            )
        targets = _a_target_a_trial(task.targets, len(trials.starts), rows)
        axes = task.target_axes or _axes_of_movement(segments)
        if len(axes) == targets.shape[1] and (order := xyz_order(axes)):
            targets = targets[:, order]  # an Epoch keeps them as target_x, target_y and so on

    if isinstance(task.epochs, Intervals):
        _place_epochs(segments, task.epochs)
    elif task.epochs is not None and trials is not None and len(task.epochs) == len(trials.starts):
        trials = trials._replace(labels=task.epochs)
    elif task.epochs is not None:
        runs, _ = _runs_in_time(task.epochs, _clock_of_rows("epochs", task.epochs, clocks))
        if len(runs.starts):
            _place_epochs(segments, runs._replace(segments=_segments_of(segments, runs)))

    if trials is not None:
        if shares is not None:
            middles = trials.starts if trials.stops is None else (trials.starts + trials.stops) / 2
            homes = np.searchsorted([stop for _, stop in shares], middles, side="right")
            trials = trials._replace(segments=homes)
        elif len(segments) == 1 and trials.stops is not None and len(trials.starts):
            widen_trains(segments[0], trials.starts.min(), trials.stops.max())
        place_trials(segments, trials, targets)
    for name, table in task.tables.items():
        _place_table(segments, name, table, shares or list(map(segment_span, segments)))


def _axes_of_movement(segments: list[neo.Segment]) -> list[str]:
    signals = (named(signals_of(segment), name) for name in MOVEMENT for segment in segments)
    return next((channel_names(signal) for signal in signals if signal is not None), [])


def _listed_trials(
    segments: list[neo.Segment], task: Task, bins: RowClock | None, shift: float
) -> Intervals | None:
    """The trials that are given by their times or bins, or else by the Segments themselves."""
    listed, numbers = task.trials, np.arange(len(segments))
    one_each = task.pieces_are_trials and len(segments) > 1
    if isinstance(listed, BinRanges):
        return _trials_of_bins(listed, bins, one_each and len(listed.edges) == len(segments))
    if isinstance(listed, Intervals):
        offsets: Any = shift
        if one_each and len(listed.starts) == len(segments):
            listed = listed._replace(segments=numbers)
            if task.from_piece_start and bins is not None:
                offsets = shift + np.array([segment_span(segment)[0] for segment in segments])
        stops = None if listed.stops is None else listed.stops + offsets
        return listed._replace(starts=listed.starts + offsets, stops=stops)
    has_targets = task.pieces_are_trials and task.targets is not None
    if one_each or has_targets or (listed is not None and len(segments) > 1):
        starts, stops = np.array([segment_span(segment) for segment in segments]).T
        return Intervals(starts, stops, segments=numbers)
    return None


def _trials_of_bins(ranges: BinRanges, bins: RowClock | None, one_each: bool) -> Intervals:
    """With `one_each`, each Segment has one trial, whose bins count from its own start."""
    if bins is None:
        raise InputError(
            f"{spell('first_bin')} needs binned counts. For spike times, give "
            f"{spell('time_unit')} instead.",
            option="first_bin",
        )
    edges, first_bin = ranges
    lengths = np.array(lengths_of(bins.times))
    places = edges - [first_bin, 1][: edges.shape[1]]  # the first and the last bin, from 0
    limit = lengths[:, None] if one_each else lengths.sum()
    if (wrong := (places != np.round(places)) | (places < 0) | (places >= limit)).any():
        raise InputError(
            f"The trials hold {edges[wrong][0]:g}, which is not among the "
            f"{np.broadcast_to(limit, edges.shape)[wrong][0]} bins when they count from "
            f"{first_bin}. Check {spell('first_bin')}, or leave it out if these are times.",
            option="first_bin",
        )
    places = places.astype(int) + ((lengths.cumsum() - lengths)[:, None] if one_each else 0)
    times = np.concatenate(bins.times)[places] + [0, bins.step][: edges.shape[1]]
    homes = np.searchsorted(lengths.cumsum(), places[:, 0], side="right")
    return checked_trials(times)._replace(segments=homes)


def checked_trials(edges: np.ndarray) -> Intervals:
    """Trials from (trials, 1) starts or (trials, 2) starts and stops, which must come in order."""
    stops = edges[:, 1] if edges.shape[1] == 2 else None
    if stops is not None and (stops <= edges[:, 0]).any():
        row = int(np.argmax(stops <= edges[:, 0]))
        raise InputError(
            f"Trial {row + 1} starts at {edges[row, 0]:g} s and stops at {stops[row]:g} s. In "
            f"{spell('trials')}, name the start first, then the stop (not the duration).",
            option="trials",
        )
    return Intervals(edges[:, 0], stops)


def _trials_of_rows(
    segments: list[neo.Segment], ids: np.ndarray, clocks: list[RowClock]
) -> tuple[Intervals | None, list[slice]]:
    """A trial for each run of one id, and the rows of each."""
    if (between := np.isin(ids, _NO_TRIAL)).any():
        message = f"{between.sum()} rows have the trial id -1, which was read as no trial."
        note("guessed", "between_trials", message)
        ids = np.where(between, "", ids)
    trials, rows = _runs_in_time(ids, _clock_of_rows("trial_ids", ids, clocks))
    of_spikes = [each.annotations[TRIAL_ID] for each in segments if TRIAL_ID in each.annotations]
    of_rows = [str(ids[own.start]) for own in rows]
    if of_spikes and of_spikes != of_rows:
        raise InputError(
            f"The spikes have the trials {listing(of_spikes)}, but the behaviour has "
            f"{listing(of_rows)}. Give both the same trials, in ascending order.",
            option="trial_ids",
        )
    return trials._replace(labels=None), rows


def _clock_of_rows(option: str, labels: np.ndarray, clocks: Sequence[RowClock]) -> RowClock:
    for clock in clocks:
        if clock.n_rows == len(labels):
            return clock
    others = ", or for each trial" if option == "epochs" else ""
    raise RowMismatch(
        f"There are {len(labels)} {'epoch labels' if others else 'trial ids'}. Give one for each "
        f"bin, or for each sample of behaviour{others}; or give intervals of time.",
        option=option,
    )


def _runs_in_time(labels: np.ndarray, clock: RowClock) -> tuple[Intervals, list[slice]]:
    """Each run of one label within one piece of the clock, and its rows. An empty label is none."""
    found, rows, first = [], [], 0
    for piece, times in enumerate(clock.times):
        own = labels[first : first + len(times)]
        for start, stop in pairwise([0, *changes(own).tolist(), len(own)]):
            if start < stop and own[start] != "":
                following = times[stop] if stop < len(times) else np.inf
                found.append((times[start], min(times[stop - 1] + clock.step, following), piece))
                rows.append(slice(first + start, first + stop))
        first += len(times)
    starts, stops, pieces = np.array(found).reshape(-1, 3).T
    paired = clock.paired or overlapping([(own[0], own[-1]) for own in clock.times if len(own)])
    names = labels[[own.start for own in rows]]
    return Intervals(starts, stops, names, pieces.astype(int) if paired else None), rows


def _a_target_a_trial(targets: np.ndarray, n_trials: int, rows: list[slice]) -> np.ndarray:
    """(trials, dims) from a table with a row or a column a trial, or a row for each of `rows`."""
    if len(targets) == n_trials:
        return targets
    if rows and len(targets) >= rows[-1].stop:
        table = np.array([_one_target(np.asarray(targets[own]), n) for n, own in enumerate(rows)])
        return table * targets.units if isinstance(targets, pq.Quantity) else table
    if targets.shape[1] == n_trials:
        return targets.T
    raise RowMismatch(
        f"There are {n_trials} trials but {len(targets)} targets. Give one target a trial.",
        option="targets",
    )


def _one_target(rows: np.ndarray, trial: int) -> np.ndarray:
    shown = np.unique(rows[~np.isnan(rows).any(axis=1)], axis=0)
    if len(shown) > 1:
        raise InputError(
            f"Trial {trial + 1} has {len(shown)} different targets. Give each reach a trial of its "
            "own, or give the targets in a table of trials.",
            option="targets",
        )
    return shown[0] if len(shown) else np.full(rows.shape[1], np.nan)


def place_trials(
    segments: list[neo.Segment], trials: Intervals, targets: np.ndarray | None = None
) -> None:
    """Give each Segment its ``trials`` Epoch, and its ``epochs`` if the trials have labels."""
    if not len(trials.starts):  # without an Epoch, each Segment would count as a trial
        set_epoch(segments[0], make_trials(np.empty(0) * pq.s, np.empty(0) * pq.s))
        return
    homes = _segments_of(segments, trials)
    if n_outside := (homes < 0).sum():
        message = f"Left out {n_outside} of {len(homes)} trials, which lie outside the recording."
        warn("left out", "trials_outside", message)
    for place, segment in enumerate(segments):
        remove_named(segment.epochs, "trials")
        rows = np.flatnonzero(homes == place)
        if not rows.size:
            continue
        if (np.diff(trials.starts[rows]) < 0).any():
            note("mended", "trial_order", "The trials were put in time order.")
            rows = rows[np.argsort(trials.starts[rows], kind="stable")]
        starts = trials.starts[rows]
        if trials.stops is None:
            end = segment_span(segment)[1]
            stops = np.r_[starts[1:], end if np.isfinite(end) else starts[-1]]
        else:
            stops = trials.stops[rows]
        own_targets = None if targets is None else targets[rows]
        epoch = make_trials(starts * pq.s, stops * pq.s, own_targets)
        if trials.ids is not None:
            epoch.labels = trials.ids[rows]
        for name, column in (trials.columns or {}).items():
            epoch.array_annotations[name] = column[rows]
        segment.epochs.append(epoch)
        if trials.labels is not None:
            set_epoch(segment, _labelled_epoch(starts, stops, trials.labels[rows]))


def _place_epochs(segments: list[neo.Segment], epochs: Intervals) -> None:
    """Unlike a trial, an epoch goes to every Segment that it reaches into."""
    starts, stops, labels = (np.asarray(each) for each in epochs[:3])
    for place, segment in enumerate(segments):
        if epochs.segments is None:
            first, last = segment_span(segment)
            own = (starts < last) & (stops > first)
        else:
            own = epochs.segments == place
        set_epoch(segment, _labelled_epoch(starts[own], stops[own], labels[own]))


def _place_table(
    segments: list[neo.Segment], name: str, table: Intervals, spans: Sequence[Span]
) -> None:
    """Give each Segment the rows that reach into its span, even those without label or length."""
    starts, stops, labels = (np.asarray(each) for each in table[:3])
    for segment, (first, last) in zip(segments, spans, strict=True):
        if (own := (starts < last) & (stops >= first)).any():
            durations = (stops - starts)[own] * pq.s
            set_epoch(segment, neo.Epoch(starts[own] * pq.s, durations, labels[own], name=name))


def _segments_of(segments: list[neo.Segment], intervals: Intervals) -> np.ndarray:
    """The Segment that shares most time with each interval, or -1."""
    if intervals.segments is not None:
        return intervals.segments
    starts, spans = intervals.starts, [segment_span(segment) for segment in segments]
    if overlapping(spans):
        if len(starts) != len(segments):
            raise InputError(
                f"The clock starts again between the {len(segments)} stretches of the recording, "
                f"so {len(starts)} trials cannot be placed by their times. Give one trial a "
                f"stretch, or mark trials with {spell('trial_codes')}.",
                option="trials",
            )
        return np.arange(len(segments))
    firsts, lasts = np.array(spans).T
    stops = starts + 2 * _ROUNDING if intervals.stops is None else intervals.stops
    shared = np.minimum(stops[:, None], lasts) - np.maximum(starts[:, None], firsts)
    homes = np.where(shared.max(axis=1) > _ROUNDING, shared.argmax(axis=1), -1)
    if (homes < 0).all():
        raise on_other_clocks("trials", np.r_[starts, stops], spans)
    return homes


def _labelled_epoch(starts: np.ndarray, stops: np.ndarray, labels: np.ndarray) -> neo.Epoch:
    """The ``epochs`` Epoch of the spans that have a label."""
    kept = labels != ""
    durations = (stops - starts)[kept] * pq.s
    return neo.Epoch(starts[kept] * pq.s, durations=durations, labels=labels[kept], name="epochs")
