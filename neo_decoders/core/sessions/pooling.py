"""Several sessions as one training set: each is aligned onto the same model units."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import neo
import numpy as np

from neo_decoders.core.fingerprint import take_fingerprint
from neo_decoders.core.record import FitRecord
from neo_decoders.core.sample import joined, thinned, with_counts
from neo_decoders.core.screening import Screening, report_screening
from neo_decoders.core.sessions.adapting import adapt_to_behaviour
from neo_decoders.core.sessions.session import Session, session_of
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.matching import are_placeholders, match_channels
from neo_decoders.data.units import Time
from neo_decoders.exceptions import InputError
from neo_decoders.filters.adaptation.change import measure_change
from neo_decoders.messages import listing
from neo_decoders.notes import note, warn
from neo_decoders.progress import track

_SELDOM = "in too few sessions to have a place of its own in the model"


def as_sessions(source: Any, bin_size: Time | None) -> list[Binned]:
    """A list of Blocks or of Binned is several sessions. Anything else is one."""
    listed = isinstance(source, list | tuple) and len(source) > 0
    if not (listed and all(isinstance(each, neo.Block | Binned) for each in source)):
        return [as_binned(source, bin_size)]
    sessions: list[Binned] = []
    for number, each in enumerate(source, start=1):
        try:
            sessions.append(as_binned(each, sessions[0].bin_size if sessions else bin_size))
        except ValueError as error:
            details = vars(error) if isinstance(error, InputError) else {}
            raise InputError(f"Session {number} of {len(source)}: {error}", **details) from error
        names = list(sessions[0].variables), list(sessions[-1].variables)
        if set(names[0]) != set(names[1]):
            raise InputError(
                f"Session 1 has the variables {listing(names[0])}, and session {number} has "
                f"{listing(names[1])}. Give every session the same behaviour."
            )
    return _with_shared_channels(sessions)


def pool(
    record: FitRecord,
    recordings: Sequence[Binned],
    screenings: Sequence[Screening],
    non_negative: bool,
) -> tuple[FitRecord, Binned]:
    """The record, adapted to the last session, and all the bins with the model's own counts.

    `record` describes the last session. Units that have kept their tuning are only brought to one
    level, so that the model learns how days differ.
    """
    samples = []
    for number, (each, found) in enumerate(zip(recordings, screenings, strict=True), start=1):
        if len(found.left_out) == len(each.unit_ids):
            raise InputError(f"No unit of session {number} varies. Leave that session out.")
        samples.append(_usable(record, thinned(each), found.left_out))
    last, (record, known) = record, _common_units(record, samples, screenings)
    parts, pairs = [], list(zip(recordings, samples, strict=True))
    for recording, sample in track(pairs, "Aligning sessions"):
        adaptation = adapt_to_behaviour(record, known, sample, most=0.0)
        adaptation = adaptation._replace(is_learnt=True, non_negative=non_negative)
        counts = session_of(last, recording, recording.unit_ids).mapped(adaptation)
        parts.append(with_counts(recording, counts.astype(np.float32), record.used_unit_ids))
    prints = tuple(take_fingerprint(each.counts, each.unit_ids) for each in recordings[:-1])
    record = record._replace(adaptation=adaptation, earlier_fingerprints=prints)
    return record, replace(joined(parts, record.layout), origin=dict(record.origin))


def _usable(record: FitRecord, data: Binned, left_out: dict[str, str]) -> Session:
    """The session of the units that a fit could use."""
    session = session_of(record, data, data.unit_ids)
    taken, ids = session.data, session.data.unit_ids
    columns = [column for column, unit in enumerate(ids) if unit not in left_out]
    usable = with_counts(taken, taken.counts[:, columns], tuple(ids[at] for at in columns))
    return Session(record, usable, session.arriving_ids, session.sorting)


def _common_units(
    record: FitRecord, sessions: list[Session], screenings: Sequence[Screening]
) -> tuple[FitRecord, Session]:
    """The model's units, and their typical session.

    They are those of the last session, and those that half of the sessions like it have. Each unit
    is brought to its average level in each of these sessions.
    """
    last = sessions[-1]
    alike = [each for each in sessions[:-1] if _has_same_units(each, last)] + [last]
    votes = Counter(unit for each in alike for unit in each.data.unit_ids)
    chosen = {unit for unit, count in votes.items() if 2 * count >= len(alike)}
    chosen |= set(last.data.unit_ids)
    unit_ids = tuple(dict.fromkeys(unit for each in sessions[::-1] for unit in each.arriving_ids))
    seen = {unit for each in sessions for unit in each.data.unit_ids}
    latest = {unit: each for each in screenings for unit in each.left_out}
    useless = {unit: latest[unit].left_out[unit] for unit in unit_ids if unit not in seen}
    report_screening(useless, len(unit_ids), sum(len(each.data) for each in sessions))
    if seldom := [unit for unit in unit_ids if unit in seen and unit not in chosen]:
        message = f"The units {listing(seldom)} are {_SELDOM}. They count through the alignment."
        note("left out", "unused_units", message, seldom)
    record = record._replace(unit_ids=unit_ids, lags=np.zeros(len(unit_ids), dtype=np.int64))
    record = record.screened(
        {unit: useless.get(unit, _SELDOM) for unit in unit_ids if unit not in chosen},
        tuple(unit for unit in useless if unit in latest[unit].duplicates),
        tuple(unit for unit in useless if unit in latest[unit].near_copies),
    )
    return record, _typical(record, alike)


def _has_same_units(session: Session, last: Session) -> bool:
    comparison = session.compared_with(last)
    columns = session.columns(last.data.unit_ids, last.sorting)
    untold = not comparison.anchors.testable and (columns >= 0).mean() > 0.5
    return comparison.anchors.confirmed or untold or measure_change(comparison, columns).is_slight


def _typical(record: FitRecord, sessions: list[Session]) -> Session:
    used, parts = record.used_unit_ids, []
    places = [each.columns(used, None) for each in sessions]
    levels = [
        np.where(
            columns >= 0, np.array([each.baseline.mean, each.baseline.spread])[:, columns], np.nan
        )
        for each, columns in zip(sessions, places, strict=True)
    ]
    mean, spread = np.nanmean(levels, axis=0)
    for each, columns in zip(sessions, places, strict=True):
        counts = np.where(columns >= 0, mean + spread * each.z[:, columns], np.nan)
        parts.append(with_counts(each.data, counts, used))
    return Session(record, thinned(joined(parts, record.layout)), sorting=sessions[-1].sorting)


def _with_shared_channels(sessions: list[Binned]) -> list[Binned]:
    """The sessions without the named channels, such as muscles, that only some of them have."""
    for name in sessions[0].behaviour:
        names = [each.variables[name].channels for each in sessions]
        matches = [match_channels(name, names[-1], own) for own in names]
        shared = [at for at in range(len(names[-1])) if all(at in m.columns for m in matches)]
        kept = [[match.columns[at] for at in shared] for match in matches]
        lost = {c for own, at in zip(names, kept, strict=True) for c in np.delete(own, at).tolist()}
        if shared and lost and not any(are_placeholders(name, own) for own in names):
            channels = listing(sorted(lost), 40)
            message = f"The fit leaves out {channels} of {name}, which some sessions lack."
            warn("left out", "missing_behaviour", message, sorted(lost))
            sessions = [
                _with_channels(each, name, at) for each, at in zip(sessions, kept, strict=True)
            ]
    return sessions


def _with_channels(data: Binned, name: str, columns: list[int]) -> Binned:
    channels = tuple(data.variables[name].channels[column] for column in columns)
    return replace(
        data,
        behaviour=data.behaviour | {name: data.behaviour[name][:, columns]},
        channel_names=data.channel_names | {name: channels},
    )
