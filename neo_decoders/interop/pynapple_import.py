"""pynapple's groups, frames and intervals as a Neo Block."""

from collections.abc import Mapping
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.checks import named_variables
from neo_decoders.data.clocks import LONGEST_DELAY, usual_step
from neo_decoders.data.held_objects import converter_advice, group_segments
from neo_decoders.data.observation import joined, outside
from neo_decoders.data.resampling import GAP_INTERVALS
from neo_decoders.data.tabular.tables import as_table, intervals_of, is_of
from neo_decoders.data.units import Time
from neo_decoders.exceptions import InputError
from neo_decoders.interop.assembly import Stated, assemble, count_segments
from neo_decoders.interop.task_intervals import add_task
from neo_decoders.messages import require


def from_pynapple(
    spikes: Any,
    position: Any = None,
    *,
    velocity: Any = None,
    behaviour: Mapping[str, Any] | None = None,
    trials: Any = None,
    targets: Any = None,
    epochs: Any = None,
    time_support: Any = None,
    length_unit: pq.Quantity | str | None = None,
    unit_of: Mapping[str, pq.Quantity | str] | None = None,
    circular: Mapping[str, bool] | None = None,
    kind: str | None = None,
    bin_size: Time | None = None,
) -> neo.Block:
    """pynapple's objects as a Block, with a Segment for each interval of their time support.

    Parameters
    ----------
    spikes
        A ``TsGroup``, or a ``TsdFrame`` that is already binned, and stamped at the bins' centres.
    position, velocity, behaviour
        A ``Tsd`` or ``TsdFrame`` each, at any rate. `behaviour` has other variables by name.
    trials, targets
        An ``IntervalSet``, and (trials, dims). By default the targets are its metadata
        ``target_x``, ``target_y`` and so on.
    epochs
        An ``IntervalSet`` with the metadata ``label``, or a dict with one for each label.
    time_support
        An ``IntervalSet`` to which everything is restricted.
    length_unit, unit_of, circular
        The unit of position, the unit of any variable by name, and whether an angle is circular.
        pynapple has no units, so an angle needs one: ``unit_of={"heading": "rad"}``.
    kind, bin_size
        For a ``TsdFrame``: whether it holds ``"counts"``, ``"rates"`` or ``"features"``, and the
        width of its bins. By default its values and times say.
    """
    nap = require("pynapple", "pynapple")
    if isinstance(spikes, nap.Tsd):
        raise InputError(
            "spikes is a Tsd. If it holds each spike's unit, give spikes.to_tsgroup(). If it holds "
            "one unit's counts, give them as a TsdFrame."
        )
    if not isinstance(spikes, nap.TsGroup | nap.Ts | nap.TsdFrame):
        raise InputError(
            f"spikes is a {type(spikes).__name__}. Give a TsGroup, or a TsdFrame of counts."
            + ("" if "pynapple" in converter_advice(spikes) else converter_advice(spikes))
        )
    variables = named_variables(position, velocity, behaviour)
    if time_support is not None:
        if not isinstance(time_support, nap.IntervalSet):
            raise InputError("time_support must be an IntervalSet: nap.IntervalSet(start, end).")
        spikes = spikes.restrict(spikes.time_support.intersect(time_support))
    if (table := as_table(spikes, "spikes")) is not None:
        segments = count_segments(table, bin_size, kind)
    elif kind is None and bin_size is None:
        segments = group_segments(spikes, _pauses(variables))
    else:
        raise InputError(
            "kind= and bin_size= describe a TsdFrame that is already binned. Spike times get their "
            'bins afterwards: bin_block(block, "50 ms").'
        )
    stated = Stated(length_unit, unit_of, circular)
    return add_task(assemble(segments, table, variables, stated), trials, targets, epochs)


def _pauses(variables: Mapping[str, Any]) -> np.ndarray | None:
    """The holes in the time support of the behaviour as a whole."""
    series = [each for each in variables.values() if is_of(each, "pynapple", "Tsd", "TsdFrame")]
    if not series or len(series) < len(variables):
        return None
    return outside(joined(np.concatenate(list(map(_tracked, series)))))[1:-1]


def _tracked(series: Any) -> np.ndarray:
    """A series' support, without the holes that ``dropna`` leaves for a few lost frames."""
    interval = np.nan_to_num(usual_step([np.asarray(series.t)]))
    slack = min((GAP_INTERVALS + 0.5) * interval, LONGEST_DELAY)
    return joined(intervals_of(series.time_support), slack)
