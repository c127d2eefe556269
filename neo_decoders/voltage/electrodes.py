"""Which signal of a recording is the raw voltage, and which of its channels are electrodes."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import neo
import numpy as np

from neo_decoders.data.conventions import as_unit_ids
from neo_decoders.data.segments import as_segments
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell, unknown_name
from neo_decoders.notes import note, warn
from neo_decoders.voltage.source import (
    RATE_TOLERANCE,
    RawSignal,
    channel_names,
    from_neo,
    numbered,
    side_by_side,
)

# How acquisition systems name their inputs from other equipment, such as ainp1, AUX1 and SY0.
_AUXILIARY_INPUT = re.compile(r"ainp|analog|digital|aux|adc|sync|sy\d", re.IGNORECASE)
_NOT_VOLTAGE = ("position", "velocity", "counts")

Candidates = list[RawSignal]
"""The signals of one Segment that may be raw voltage, the likeliest first."""


def segments_of(recording: Any) -> list[neo.Segment]:
    """As `as_segments`, and a lone signal becomes a Segment that is not made its parent."""
    if not is_signal(recording):
        if isinstance(recording, np.ndarray):
            raise InputError(
                "An array has no sampling rate. Give a Neo signal, such as "
                "neo.AnalogSignal(samples, units='uV', sampling_rate=30 * pq.kHz).",
                option="recording",
            )
        return as_segments(recording)
    return [neo.Segment(raw_signals=[recording])]


def is_signal(item: Any) -> bool:
    """Whether it is a sampled signal of Neo, or the lazy proxy of one."""
    kind = getattr(item, "proxy_for", type(item))
    return issubclass(kind, neo.AnalogSignal | neo.IrregularlySampledSignal)


def candidates_in(segment: neo.Segment) -> Candidates:
    """The signals that a reader left on disk, or else the Segment's own. The fastest come first."""
    signals = segment.annotations.get("raw_signals") or [
        signal
        for signal in (*segment.analogsignals, *segment.irregularlysampledsignals)
        if not _has_other_role(signal)
    ]
    found, by_clock = [each for each in signals if isinstance(each, RawSignal)], defaultdict(list)
    for signal in signals:
        if not isinstance(signal, RawSignal) and signal.shape[0] > 1:
            raw = from_neo(signal)
            by_clock[raw.rate, raw.t_start, raw.n_samples].append(raw)
    found += map(side_by_side, by_clock.values())
    usable = [each for each in found if each.n_samples and len(each.channel_names)]
    # Measured rates differ in their last digits. Of signals at one rate, the widest is likeliest.
    return sorted(usable, key=lambda each: (-round(each.rate, -1), -len(each.channel_names)))


def holds_only(signal: Any, electrodes: Collection[str]) -> bool:
    """Whether a Neo signal holds nothing but these electrodes."""
    return not _has_other_role(signal) and set(channel_names(signal)) <= set(electrodes)


def _has_other_role(signal: Any) -> bool:
    return signal.name in _NOT_VOLTAGE or signal.annotations.get("role") == "behaviour"


def segments_with_voltage(recording: Any) -> tuple[list[neo.Segment], list[Candidates]]:
    """The Segments in which the recording's fastest signal was on, and the candidates in each."""
    segments = segments_of(recording)
    candidates = [candidates_in(segment) for segment in segments]
    rates = np.array([signals[0].rate if signals else 0.0 for signals in candidates])
    if not rates.any():
        raise InputError(
            "The recording holds no raw voltage. Give one with a sampled signal, such as an ns5 or "
            f"an ns6, or leave {spell('voltage')} out if it holds spikes.",
            option="voltage",
        )
    has_voltage = rates > (1 - RATE_TOLERANCE) * rates.max()
    if not has_voltage.all():
        warn(
            "left out",
            "segments_without_voltage",
            f"Left out {(~has_voltage).sum()} of {len(segments)} Segments, which hold no voltage.",
            np.flatnonzero(~has_voltage),
        )
    kept = np.flatnonzero(has_voltage)
    return [segments[place] for place in kept], [candidates[place] for place in kept]


def choose_electrodes(
    candidates: Sequence[Candidates], names: Any, behaviour: Collection[str]
) -> list[RawSignal]:
    """For each Segment, the electrodes that the user named or that the first Segment suggests."""
    if names is None:
        first = _guess_electrodes(candidates[0][0], behaviour)
    else:
        names = [name.strip() for name in names.split(",")] if isinstance(names, str) else names
        first = _named_electrodes(candidates[0], as_unit_ids(names))
    return [first, *match_electrodes(candidates[1:], first.channel_names)]


def _guess_electrodes(signal: RawSignal, behaviour: Collection[str]) -> RawSignal:
    """The channels in the signal's commonest unit, without behaviour and auxiliary inputs."""
    units = dict(zip(signal.channel_names, signal.units, strict=True))
    unclaimed = [name for name in signal.channel_names if name not in behaviour]
    plausible = [name for name in unclaimed if not _AUXILIARY_INPUT.match(name)]
    advice = f"Name the electrodes with {spell('voltage_channels')}."
    if not plausible:
        raise InputError(
            f"The fastest channels ({listing(signal.channel_names)}) look like analog inputs and "
            f"not electrodes. {advice}",
            option="voltage_channels",
            subjects=signal.channel_names,
        )
    [(unit, _)] = Counter(units[name] for name in plausible).most_common(1)
    names = [name for name in plausible if units[name] == unit]
    note(
        "guessed",
        "voltage_signal",
        f"Took {len(names)} channels of {signal.name} for the raw voltage, since at "
        f"{signal.rate:g} Hz nothing is sampled faster. To use others, give "
        f"{spell('voltage_channels')}.",
        [signal.name],
    )
    reasons = {
        "are named like inputs from other equipment": [n for n in unclaimed if n not in plausible],
        f"are not in {unit}, as the electrodes are": [n for n in plausible if units[n] != unit],
    }
    for reason, left_out in reasons.items():
        if left_out:
            message = f"Left out the channels {listing(left_out)}, which {reason}. {advice}"
            note("left out", "voltage_channels", message, left_out)
    return signal.select(as_unit_ids(names))


def _named_electrodes(signals: Candidates, names: Sequence[str]) -> RawSignal:
    """These channels, from the fastest signal that has them all."""
    option = "voltage_channels"
    if not names:
        raise InputError(
            f"{spell(option)} is empty. Name the electrodes, or leave it out.", option=option
        )
    for signal in signals:
        if set(names) <= set(signal.channel_names):
            return signal.select(names)
    known = [name for signal in signals for name in signal.channel_names]
    for name in names:
        if name not in known:
            raise unknown_name("voltage channel", name, known, option)
    raise InputError(
        f"The channels {listing(names)} were not sampled together. Name those of one signal.",
        option=option,
        subjects=names,
    )


def match_electrodes(candidates: Sequence[Candidates], learnt: Sequence[str]) -> list[RawSignal]:
    """For each Segment, the channels that have thresholds, with NaN for any that it lacks."""
    signals = [
        max(own, key=lambda signal: len(set(learnt) & set(signal.channel_names)))
        for own in candidates
    ]
    check_channels([signal.channel_names for signal in signals], learnt)
    return [signal.select(learnt) for signal in signals]


def check_channels(stretches: Sequence[Sequence[str]], learnt: Sequence[str]) -> None:
    """Refuse the channel names of stretches that are not the `learnt` electrodes, or some of them.

    Channels without names are known by their places, so one that is lost cannot be identified.
    """
    missing: dict[str, None] = {}
    for given in stretches:
        lacking = [name for name in learnt if name not in given]
        is_unnamed = list(given) == numbered(len(given))
        if len(lacking) == len(learnt) or (is_unnamed and lacking):
            raise InputError(
                f"The voltage has the channels {listing(given, 5)}, but the thresholds were learnt "
                f"for {listing(learnt, 5)}. Give the same channels under the same names; in a Neo "
                "signal, they are the array annotation channel_names.",
                subjects=lacking,
            )
        missing |= dict.fromkeys(lacking)
    if missing:
        warn(
            "left out",
            "missing_channels",
            f"The voltage lacks the channels {listing(missing)}, which count as not recorded.",
            missing,
        )
