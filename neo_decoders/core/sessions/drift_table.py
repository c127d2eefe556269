"""The table of `Decoder.drift`: how far each unit is from what a decoder knows."""

from typing import TYPE_CHECKING

import numpy as np

from neo_decoders.core.record import FitRecord
from neo_decoders.core.sessions.session import Session, known_session, present_profile
from neo_decoders.filters.adaptation.change import Change, measure_change
from neo_decoders.filters.units.baseline import Baseline
from neo_decoders.filters.units.drift import population_distance
from neo_decoders.filters.units.preparation import NO_ROOT

if TYPE_CHECKING:
    import pandas as pd

POPULATION = "population"


def drift_table(record: FitRecord, session: Session) -> "pd.DataFrame":
    """A row for each known unit, then for each new one, and last for the population."""
    import pandas as pd

    unit_ids, known = record.input_ids, present_profile(record, known_session(record), session)
    columns = session.columns(unit_ids, record.sorting)
    change = measure_change(session.compared(known, columns), columns)
    means = _in_own_unit(record, session.baseline)
    units = pd.DataFrame(
        {
            "known_mean": _in_own_unit(record, known.baseline),
            "mean": np.where(columns >= 0, means[columns], np.nan),
            "shift": change.shift,
            "gain": change.gain,
            "similarity": change.similarity,
            "distance": change.distance,
            "changed": change.changed,
            "status": _statuses(change, columns),
        },
        index=list(unit_ids),
    )
    distance = population_distance(change.changed)
    population = {
        **units[["known_mean", "mean"]].mean(),
        "shift": np.sqrt((units["shift"] ** 2).mean()),
        **{name: units[name].dropna().median() for name in ("gain", "similarity")},
        "distance": distance,
        "changed": distance > 1,
        "status": "changed" if distance > 1 else "stable",
    }
    added = _new_units(record, session, columns)
    new = pd.DataFrame(
        {"mean": means[added], "changed": True, "status": "new"},
        index=[session.data.unit_ids[column] for column in added],
    )
    last = pd.DataFrame([population], index=[POPULATION])
    parts = [units, new, last] if len(added) else [units, last]
    return pd.concat(parts).rename_axis("unit")


def _in_own_unit(record: FitRecord, baseline: Baseline) -> np.ndarray:
    """(units,) the means before any square root, and in spikes a second if they are of counts."""
    mean = baseline.mean if record.root == NO_ROOT else baseline.mean**2 + baseline.variance
    per_bin = record.kernel is None and (record.given is None or record.given.kind == "counts")
    return mean / record.bin_size if per_bin else mean


def _statuses(change: Change, columns: np.ndarray) -> np.ndarray:
    findings = {
        "missing": columns < 0,
        "silent": change.silent,
        "retuned": change.tuning > 1,
        "rate changed": change.level > 1,
    }
    return np.select(list(findings.values()), list(findings), "stable")


def _new_units(record: FitRecord, session: Session, columns: np.ndarray) -> np.ndarray:
    """The columns of the units that the decoder has no place for, if they are active."""
    now, was_known = session.baseline, np.isin(session.data.unit_ids, record.arriving_ids)
    is_new = ~was_known | (now.variance > now.floor)
    is_new[columns[columns >= 0]] = False
    return np.flatnonzero(is_new)
