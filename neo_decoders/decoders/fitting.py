"""What every fit does before the model learns: screen the units, and settle the lag."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import quantities as pq

from neo_decoders.data.binned import Binned
from neo_decoders.data.conventions import as_unit_id
from neo_decoders.data.units import format_time, unit_name, whole_bins
from neo_decoders.decoders.intake import Filler, compilable
from neo_decoders.decoders.lags import find_lags
from neo_decoders.decoders.parameters import LAG_SEARCHES, as_state, is_listed
from neo_decoders.decoders.screening import report_screening, screen
from neo_decoders.decoders.statistics import check_enough
from neo_decoders.decoders.storage import fitted_attributes
from neo_decoders.decoders.training import Training, has_gaps
from neo_decoders.errors import listing
from neo_decoders.filters.drift import FAST_QUANTILE
from neo_decoders.filters.preparation import fit_filler

if TYPE_CHECKING:
    from neo_decoders.decoders.base import Decoder

_FILLER_BINS = 20_000
_CELLS_AT_ONCE = 100_000


def set_up(decoder: Decoder, data: Binned) -> Training:
    """Give `decoder` the fitted attributes that all have, and return what it learns from."""
    if data.velocity is None:
        raise ValueError(
            "The training data has no kinematics. Add a signal named position or velocity, or "
            'name yours: bin_block(block, bin_size, position="hand").'
        )
    decoder.bin_size_, decoder.n_dims_ = data.bin_size.copy(), data.velocity.shape[1]
    decoder.length_unit_ = unit_name(data.velocity.units * pq.s)
    decoder.has_position_ = data.position is not None
    if hasattr(decoder, "state"):
        decoder.state_ = as_state(decoder.state)
        if not decoder.has_position_ and "velocity" not in decoder.state_:
            raise ValueError('The training data has no position. Use state=("velocity",).')
    decoder.unit_ids_, decoder.left_out_ = data.unit_ids, screen(data.counts, data.unit_ids)
    report_screening(decoder.left_out_, len(data.unit_ids), len(data))

    decoder.lag_bins_ = np.zeros(len(decoder.used_unit_ids_), dtype=np.int64)
    columns = np.flatnonzero([unit not in decoder.left_out_ for unit in data.unit_ids])
    filler = _filler(decoder, data, columns)
    decoder.count_mean_ = filler[0]
    decoder.filler_ = None if decoder.handles_missing else filler
    unlagged = Training(data, decoder._intake(columns, filler))
    decoder.lag_bins_ = _lags(decoder, getattr(decoder, "lag", "0 s"), unlagged)
    training = Training(data, decoder._intake(columns, filler))
    check_enough(training.usable.sum(), 2)
    decoder.mean_position_ = np.nanmean(training.position, axis=0)
    if decoder.baseline_half_life is not None:
        speed = np.linalg.norm(training.velocity, axis=1)
        decoder.fast_speed_ = float(np.nanquantile(speed, FAST_QUANTILE))
    return training


@contextmanager
def protecting(decoder: Decoder) -> Iterator[None]:
    """Refuse a model that takes for its own use the name of an attribute from `set_up`."""
    given = fitted_attributes(decoder)
    yield
    taken = [name for name, value in given.items() if getattr(decoder, name, None) is not value]
    if taken := [name for name in taken if name != "state_"]:  # a model may widen its state
        raise TypeError(
            f"{type(decoder).__name__}.learn replaced {listing(taken)}, which the base keeps. "
            "Give yours another name."
        )


def _filler(decoder: Decoder, data: Binned, columns: np.ndarray) -> Filler:
    """The counts' mean and precision. The latter is skipped where nothing will need filling."""
    intake = decoder._intake(columns, None)
    if decoder.handles_missing and not has_gaps(data.counts):
        chunks = np.array_split(data.counts, data.counts.size // _CELLS_AT_ONCE + 1)
        total = sum(np.ones(len(chunk)) @ intake(compilable(chunk)) for chunk in chunks)
        return np.divide(total, len(data)), np.empty((0, 0))
    sample = np.ascontiguousarray(data.counts[:: len(data) // _FILLER_BINS + 1])
    return fit_filler(intake(compilable(sample)))


def _lags(decoder: Decoder, lag: Any, unlagged: Training) -> np.ndarray:
    units, width = decoder.used_unit_ids_, unlagged.bin_size
    if isinstance(lag, str) and lag in LAG_SEARCHES:
        state = decoder.outputs if decoder.has_position_ else ("velocity",)
        return find_lags(unlagged, state, per_unit=lag == "per-unit")
    by_unit = _by_unit(lag, decoder.unit_ids_)
    if by_unit is None:
        lags = [whole_bins(lag, width, "lag", 'lag="auto"')] * len(units)
    elif absent := [unit for unit in units if unit not in by_unit]:
        raise ValueError(f"lag has no time for the units {listing(absent)}. Give one for each id.")
    else:
        lags = [whole_bins(by_unit[unit], width, f"lag[{unit!r}]") for unit in units]
    if max(lags) >= unlagged.lengths.max():
        raise ValueError(
            f"lag={format_time(max(lags) * width)} is no shorter than the longest stretch, "
            f"{format_time(unlagged.lengths.max() * width)}. Check its unit, or use a shorter lag."
        )
    return np.array(lags)


def _by_unit(lag: Any, unit_ids: tuple[str, ...]) -> dict[str, Any] | None:
    """Each unit's own lag by its id, or None if `lag` is one time for all."""
    if isinstance(lag, dict):
        return {as_unit_id(unit): time for unit, time in lag.items()}
    if not is_listed(lag):
        return None
    if len(lag) != len(unit_ids):
        raise ValueError(
            f"lag has {len(lag)} times, and the data has {len(unit_ids)} units. Give one for each "
            "unit in the data's order, or a dict by id: dict(zip(decoder.used_unit_ids_, lags))."
        )
    return dict(zip(unit_ids, lag, strict=True))
