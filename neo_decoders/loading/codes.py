"""Trials and their targets from event codes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.series import Intervals
from neo_decoders.data.assembly.signals import named, set_targets
from neo_decoders.data.assembly.trials import place_trials
from neo_decoders.data.units import magnitude
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import CODE_OPTIONS, as_quantities
from neo_decoders.messages import listing, spell, unknown_name
from neo_decoders.notes import note, warn

Coded = tuple[np.ndarray, np.ndarray]
"""The times, in seconds, and the codes of one Segment's events."""


def codes_of(event: neo.Event) -> np.ndarray | None:
    """An Event's ``codes``, or its labels if they are all whole numbers."""
    if "codes" in event.array_annotations:
        return np.asarray(event.array_annotations["codes"])
    labels = np.asarray(event.labels).astype(str)
    numbered = len(labels) and all(re.fullmatch(r"\d{1,18}", label) for label in labels)
    return labels.astype(np.int64) if numbered else None


@dataclass(frozen=True)
class Codes:
    """The code that starts a trial and any that end it, targets by code, and the event channel."""

    trials: list[int] | None
    targets: dict[int, Any] | None
    events: str | None

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        trials, targets, events = map(options.get, CODE_OPTIONS)
        if events is not None and trials is None and targets is None:
            raise InputError(
                f"{spell('events')} has no use without {spell('trial_codes')} or "
                f"{spell('target_codes')}.",
                option="events",
            )
        return cls(
            None if trials is None else _as_codes(trials),
            None if targets is None else _as_targets(targets),
            events,
        )


def add_coded_trials(block: neo.Block, codes: Codes) -> None:
    """Add trials, or targets for the trials that are there, or both."""
    marks, targets = codes.trials, codes.targets
    if marks is None and targets is None:
        return
    coded = _coded_events(block, codes.events, marks[:1] if marks else list(targets or {}))
    if marks:
        _add_trials(list(block.segments), coded, marks[0], marks[1:])
    if targets is not None:
        _add_targets(list(block.segments), coded, targets)


def _as_code(value: Any, option: str) -> int:
    text = str(value).strip()
    if not re.fullmatch(r"-?\d{1,18}|0[xX][\da-fA-F]{1,15}", text):
        raise InputError(
            f"{spell(option)} has {value!r}, which is no event code. Give whole numbers.",
            option=option,
        )
    return int(text, 16 if "x" in text.lower() else 10)


def _as_codes(value: Any) -> list[int]:
    parts = value.split(",") if isinstance(value, str) else np.ravel(value).tolist() or [value]
    codes = [_as_code(part, "trial_codes") for part in parts]
    if codes[0] in codes[1:]:
        raise InputError(
            f"{spell('trial_codes', value)} both starts and ends trials with {codes[0]}.",
            option="trial_codes",
        )
    return codes


def _as_targets(value: Any) -> dict[int, Any]:
    """Targets by code, all in one unit or all bare numbers."""
    try:
        pairs = value.items() if isinstance(value, Mapping) else _pairs(value)
        targets = {_as_code(code, "target_codes"): _as_point(point) for code, point in pairs}
        first, *_ = targets.values()
        if len({(isinstance(t, pq.Quantity), t.shape) for t in targets.values()}) > 1:
            raise InputError("They differ in their dimensions, or only some have a unit.")
        if isinstance(first, pq.Quantity):
            return {code: target.rescale(first.units) for code, target in targets.items()}
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{spell('target_codes', value)} is not usable ({error}). Give codes with their "
            "coordinates, as in '11=8,0 12=0,8' or {11: (8, 0), 12: (0, 8)}.",
            option="target_codes",
        ) from None
    return targets


def _pairs(text: str) -> list[list[str]]:
    return [pair.split("=") for pair in re.split(r"[\s;]+(?=\w+\s*=)", text.strip(" ;"))]


def _as_point(point: Any) -> Any:
    parts = point.split(",") if isinstance(point, str) else point
    if isinstance(point, pq.Quantity) or re.search(r"[a-zA-Z]\s*$", str(parts[-1])):
        return as_quantities(point, "a target", "8cm,0cm")
    return np.array(parts, dtype=float).ravel()


def _coded_events(block: neo.Block, name: str | None, wanted: list[int]) -> list[Coded]:
    """Each Segment's events from the channel `name`, or from the only one with a `wanted` code."""
    held: dict[str, set[int]] = {}
    for event in (event for segment in block.segments for event in segment.events):
        if (codes := codes_of(event)) is not None:
            held.setdefault(str(event.name), set()).update(codes.tolist())
    if name is not None and name not in held:
        raise unknown_name("events", name, held, "events")
    fitting = [own for own, codes in held.items() if name in (None, own) and codes & set(wanted)]
    if len(fitting) > 1:
        raise InputError(
            f"The codes occur in {listing(fitting)}. Choose one with {spell('events')}.",
            option="events",
        )
    if not fitting:
        there = "; ".join(f"{own} has {listing(sorted(codes), 30)}" for own, codes in held.items())
        raise InputError(
            f"No event has the code {listing(wanted)}. {there or 'The file has no event codes'}."
        )
    return [_in_order([e for e in s.events if str(e.name) == fitting[0]]) for s in block.segments]


def _in_order(events: list[neo.Event]) -> Coded:
    coded = [(e, codes) for e in events if (codes := codes_of(e)) is not None]
    times = np.concatenate([np.empty(0), *(magnitude(event.times, pq.s) for event, _ in coded)])
    codes = np.concatenate([np.empty(0, int), *(codes.astype(int) for _, codes in coded)])
    order = np.argsort(times, kind="stable")
    return times[order], codes[order]


def _add_trials(
    segments: list[neo.Segment], coded: list[Coded], start: int, ends: list[int]
) -> None:
    """A trial is a start code and the end code that follows it before the next start."""
    starts, stops, homes, n_started = [], [], [], 0
    for place, (times, codes) in enumerate(coded):
        marks = np.flatnonzero(np.isin(codes, [start, *ends]))
        opens = codes[marks] == start
        whole = np.flatnonzero(opens[:-1] & ~opens[1:] if ends else opens)
        starts.append(times[marks[whole]])
        stops.append(times[marks[whole + 1 if ends else whole]])
        homes += [place] * len(whole)
        n_started += opens.sum()
    if not homes:
        seen = sorted({code for _, codes in coded for code in codes.tolist()})
        raise InputError(
            f"No code {start} is followed by {listing(ends)}. The codes are: {listing(seen, 30)}."
        )
    if n_started > len(homes):
        message = (
            f"Left out {n_started - len(homes)} of {n_started} trials, which have no end code."
        )
        warn("left out", "unended_trials", message)
    ended = np.concatenate(stops) if ends else None
    place_trials(segments, Intervals(np.concatenate(starts), ended, segments=np.array(homes)))


def _add_targets(
    segments: list[neo.Segment], coded: list[Coded], targets: dict[int, np.ndarray]
) -> None:
    """The last target code within each trial or, if no trial has one, the last before it."""
    found = [
        (
            segment,
            trials,
            times[np.isin(codes, list(targets))],
            codes[np.isin(codes, list(targets))],
        )
        for segment, (times, codes) in zip(segments, coded, strict=True)
        if (trials := named(segment.epochs, "trials")) is not None
    ]
    if not found:
        raise InputError(
            f"{spell('target_codes')} needs trials. Give {spell('trial_codes')} or "
            f"{spell('trials_file')} too.",
            option="trial_codes",
        )
    for before in (False, True):
        picks = [_last_within(trials, times, before) for _, trials, times, _ in found]
        if any((pick >= 0).any() for pick in picks):
            break
    if before:
        message = "No trial holds a target code, so each takes the last one before it."
        note("guessed", "target_codes", message)
    first = next(iter(targets.values()))
    unit = first.units if isinstance(first, pq.Quantity) else 1
    for (_, trials, _, codes), pick in zip(found, picks, strict=True):
        rows = [np.asarray(targets[int(codes[p])] if p >= 0 else first * np.nan) for p in pick]
        points = np.reshape(rows, (len(pick), len(first))) * unit
        set_targets(trials, points)
    if without := sum((pick < 0).sum() for pick in picks):
        message = f"{without} of {sum(map(len, picks))} trials have no target code, and get NaN."
        warn("left out", "missing_targets", message)


def _last_within(trials: neo.Epoch, times: np.ndarray, before: bool) -> np.ndarray:
    """The place in `times` of the last one in each trial, or in the pause before it; else -1."""
    starts = magnitude(trials.times, pq.s) - 1e-9
    stops = starts + magnitude(trials.durations, pq.s)
    lows, highs = (np.r_[-np.inf, stops[:-1]], starts) if before else (starts, stops)
    last = np.searchsorted(times, highs) - 1
    return np.where(last >= np.searchsorted(times, lows), last, -1)
