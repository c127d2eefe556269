"""What a table's index says of time, where no column is named as its clock."""

import numpy as np

from neo_decoders.data.clocks import usual_step
from neo_decoders.data.roles import plain, role_of
from neo_decoders.io.text.table import Table
from neo_decoders.io.variables.plain_names import SLOWEST_STEP

_UNNAMED = ("column1", "unnamed0", "index")
_EVEN_SHARE = 0.75
"""So many of an index's steps are the usual one, if it counts rows in time."""


def index_of_times(table: Table) -> str | None:
    """The first column, if it has no name of its own and holds dates or rising seconds."""
    if not table.has_header or plain(table.header[0]) not in _UNNAMED:
        return None
    if table.is_clock(0):
        return table.header[0]
    values = _rising(table, 0)
    is_seconds = values is not None and usual_step([values]) <= SLOWEST_STEP
    return table.header[0] if is_seconds else None


def places_in_time(table: Table) -> np.ndarray | None:
    """How many steps after the first each row comes, if a column that numbers them skips some."""
    numbering = [place for place, name in enumerate(table.header) if role_of(name) == "row"]
    for place in numbering if table.has_header else []:
        if (values := _rising(table, place)) is None:
            continue
        steps = (np.diff(values) / usual_step([values])).round()
        if steps.min() == 1 < steps.max() and np.mean(steps == 1) >= _EVEN_SHARE:
            return np.r_[0, np.cumsum(steps)]
    return None


def _rising(table: Table, place: int) -> np.ndarray | None:
    try:
        values = table.numbers(place)
    except ValueError:
        return None
    is_rising = len(values) > 1 and np.isfinite(values).all() and (np.diff(values) > 0).all()
    return values if is_rising else None
