"""Chance levels: what a score would be if the spikes had nothing to do with the behaviour."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_count, spell_call

Row = dict[str, Any]

CHANCE_COLUMNS = ["chance", "chance_sd"]
DEFAULT_SHIFTS = 10  # by hand: enough for a rough SD, and each costs a whole evaluation

_GOLDEN_RATIO = (5**0.5 - 1) / 2
# Chosen by hand. A smaller shift, either way round, could leave slow behaviour still aligned.
_SMALLEST_SHIFT = 0.1
_KEYS = ("fold", "trial", "variable", "metric", "axis")


def shifts(chance: bool | int) -> list[float]:
    """The circular shifts to try, as shares of the recording's length from 0.1 to 0.9.

    Steps of the golden ratio spread them evenly without falling into the rhythm of a task.
    """
    if isinstance(chance, bool):
        chance = DEFAULT_SHIFTS if chance else 0
    steps = range(1, check_count("chance", chance, 0) + 1)
    return [_SMALLEST_SHIFT + (1 - 2 * _SMALLEST_SHIFT) * (n * _GOLDEN_RATIO % 1) for n in steps]


def shift_spikes(data: Binned, share: float) -> Binned:
    """All units moved together round the recording, which keeps their rhythms and correlations."""
    return replace(data, counts=_rolled(data.counts, share)) if share else data


def shift_estimate(decoded: Decoded, share: float) -> Decoded:
    """The estimate that spikes so shifted would give, apart from the bins at the seams."""
    if decoded.used_truth:
        raise InputError(
            f"This estimate used the {decoded.used_truth}, which shifted spikes would be given "
            f"too. Ask {spell_call('compare')} for the chance level, since it decodes again.",
            option="chance",
        )
    return replace(
        decoded,
        position=_rolled(decoded.position, share),
        velocity=_rolled(decoded.velocity, share),
        behaviour={name: _rolled(values, share) for name, values in decoded.behaviour.items()},
        covariance_index=_rolled(decoded.covariance_index, share),
    )


def with_chance(rows: Iterable[Row], shifted: Iterable[Row]) -> Iterator[Row]:
    """Each row with the mean and the standard deviation of the same score in `shifted`."""
    draws: dict[tuple[Any, ...], list[float]] = {}
    for row in shifted:
        draws.setdefault(tuple(map(row.get, _KEYS)), []).append(row["value"])
    for row in rows:
        values = draws.get(tuple(map(row.get, _KEYS)), [np.nan])
        spread = np.std(values, ddof=1) if values[1:] else np.nan
        yield row | {"chance": np.mean(values), "chance_sd": spread}


def _rolled(values: Any, share: float) -> Any:
    if values is None:
        return None
    return values[np.roll(np.arange(len(values)), round(share * len(values)))]
