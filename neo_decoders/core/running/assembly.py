"""Putting the estimates of a recording's stretches together as a `Decoded`."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.core.estimate import Estimate
from neo_decoders.core.readout import Readout
from neo_decoders.core.running.run import Run
from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.units import parse_unit
from neo_decoders.filters.kalman import expand


def assemble(
    run: Run, data: Binned, estimates: Sequence[Estimate], values: np.ndarray, **marks: Any
) -> Decoded:
    """`values` is the readout of all `estimates`, and `marks` are further fields of the result."""
    readout, variables = run.readout, run.readout.layout.variables
    found = {
        name: pq.Quantity(values[:, place], _unit(variables[name].unit))
        for name, place in readout.places.items()
    }
    covariances, index = _covariances(readout, estimates)
    modes = [each.probabilities for each in estimates if each.probabilities is not None]
    unnamed = [f"mode {mode}" for mode in range(modes[0].shape[1])] if modes else []
    return Decoded(
        acceleration=_acceleration(readout, estimates),
        position=found.pop("position", None),
        velocity=found.pop("velocity", None),
        behaviour=found,
        channel_names={name: variable.channels for name, variable in variables.items()},
        wraps_at={name: v.wraps_at for name, v in variables.items() if v.wraps_at is not None},
        covariances=covariances,
        covariance_index=index,
        mode_probabilities=np.concatenate(modes) if modes else None,
        mode_names=tuple(getattr(run.model, "mode_names_", unnamed)) if modes else (),
        decoder=run.model.name,
        integrated=readout.integrates,
        bin_size=data.bin_size,
        lengths=data.lengths,
        starts=data.starts,
        trials=data.trials,
        targets=data.targets,
        epochs=data.epochs,
        **marks,
    )


@cache
def _unit(name: str) -> pq.dimensionality.Dimensionality:
    """Parsing a unit takes as long as decoding a hundred bins. A Quantity copies what it gets."""
    return parse_unit(name).dimensionality


def _acceleration(readout: Readout, estimates: Sequence[Estimate]) -> pq.Quantity | None:
    variables = readout.layout.variables
    if "acceleration" not in readout.estimated or "acceleration" in variables:
        return None
    parts = [each.mean[:, readout.estimated["acceleration"]] for each in estimates]
    values = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return pq.Quantity(values, _unit(variables["velocity"].unit) / pq.s.dimensionality)


def _covariances(
    readout: Readout, estimates: Sequence[Estimate]
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Each variable's distinct matrices, and (bins,) which of them each bin has."""
    parts = [(each.mean, each.covariance) for each in estimates if each.covariance is not None]
    if not parts:
        return {}, None
    by_bin = any(variable.circular for variable in readout.layout.others)
    sizes = [len(mean) if by_bin else len(table) for mean, table in parts]
    index = [
        np.minimum(np.arange(first, first + len(mean)), first + size - 1)
        for (mean, _), size, first in zip(parts, sizes, np.cumsum([0, *sizes]), strict=False)
    ]
    covariances = {}
    for name in readout.estimated:
        tables = [readout.covariance(name, *part) for part in parts]
        covariances[name] = np.concatenate(list(map(expand, tables, sizes)) if by_bin else tables)
    return covariances, np.concatenate(index)
