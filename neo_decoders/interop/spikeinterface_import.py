"""SpikeInterface's sortings and analyzers as a Neo Block."""

from collections.abc import Mapping
from typing import Any

import neo
import quantities as pq

from neo_decoders.data.checks import named_variables
from neo_decoders.data.held_objects import converter_advice, sorting_segments
from neo_decoders.data.units import Time, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.interop.assembly import Stated, assemble
from neo_decoders.interop.task_intervals import add_task
from neo_decoders.messages import require


def from_spikeinterface(
    sorting: Any,
    position: Any = None,
    *,
    velocity: Any = None,
    behaviour: Mapping[str, Any] | None = None,
    trials: Any = None,
    targets: Any = None,
    epochs: Any = None,
    duration: Time | None = None,
    length_unit: pq.Quantity | str | None = None,
    unit_of: Mapping[str, pq.Quantity | str] | None = None,
    circular: Mapping[str, bool] | None = None,
) -> neo.Block:
    """A sorting or a ``SortingAnalyzer`` as a Block, with a Segment for each of its segments.

    Parameters
    ----------
    position, velocity, behaviour
        Each a Neo signal, or a table of pandas, xarray or pynapple with times on the sorting's
        clock. `behaviour` has other variables by name. Where each segment's clock starts again,
        give a list with one for each segment.
    trials, targets, epochs
        As in `from_pandas`, given as intervals.
    duration
        How long each segment lasts. By default as long as the recording, or, for a sorting that has
        none, until its last spike.
    length_unit, unit_of, circular
        The unit of position, the unit of any variable by name, and whether an angle is circular.
    """
    core = require("spikeinterface.core", "spikeinterface")
    if not isinstance(sorting, core.BaseSorting | core.SortingAnalyzer):
        raise InputError(
            f"Cannot convert a {type(sorting).__name__}. Give SpikeInterface's sorting or "
            f"SortingAnalyzer.{converter_advice(sorting)}"
        )
    length = None if duration is None else seconds(duration, "duration")
    variables = named_variables(position, velocity, behaviour)
    stated = Stated(length_unit, unit_of, circular)
    block = assemble(sorting_segments(sorting, length), None, variables, stated)
    return add_task(block, trials, targets, epochs)
