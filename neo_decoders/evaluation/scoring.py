"""`score`: an estimate against the truth, as a tidy table."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.conventions import axis_name
from neo_decoders.data.decoded import VARIABLES, Decoded
from neo_decoders.data.metric import Metric
from neo_decoders.data.units import format_time, in_unit, parse_unit, unit_name
from neo_decoders.errors import warn
from neo_decoders.registry import lookup

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
BLOCK_SECONDS = 5.0


def score(
    decoded: Decoded, data: Any, *, metrics: Iterable[str] | None = None, per_trial: bool = False
) -> pd.DataFrame:
    """Measure an estimate against the recording that it was decoded from.

    Bins whose true value is unknown are left out.

    Parameters
    ----------
    metrics
        By default all that are registered: ``mse`` (the mean squared distance), ``correlation``,
        ``r2``, ``angular_error`` (of velocity), ``coverage`` (of the 95% interval) and plugins'.
    per_trial
        Score each trial by itself. A recording that is one unbroken trial is cut into 5 s blocks.

    Returns
    -------
    A row for each ``variable``, ``metric`` and ``axis``, with its ``value``, ``unit``, ``n_bins``,
    ``decoder`` and ``used_truth``. The axis ``"all"`` holds the whole figure: for a metric that is
    computed by axis, the plain mean over the axes that move.
    """
    import pandas as pd

    if not isinstance(decoded, Decoded):
        raise ValueError(
            f"The first argument is a {type(decoded).__name__}. Call score(decoded, data), with "
            "the result of decoder.decode(data) first."
        )
    truth = as_binned(data, decoded.bin_size)
    rows = list(score_rows(decoded, truth, choose(metrics), per_trial))
    _check_clock(decoded, truth)
    return pd.DataFrame([{"decoder": decoded.decoder} | row for row in rows])


def choose(names: Iterable[str] | None) -> list[Metric]:
    """The named metrics, or all of them."""
    if names is None:
        return list(lookup.metrics().values())
    return [
        lookup.look_up("metrics", name) for name in ([names] if isinstance(names, str) else names)
    ]


def score_rows(
    decoded: Decoded,
    data: Binned,
    metrics: Sequence[Metric],
    per_trial: bool,
    bins: np.ndarray | bool = True,
) -> Iterator[Row]:
    """The rows of `score`, from the `bins` that are marked."""
    _check_match(decoded, data)
    spans = trial_spans(data) if per_trial else [(0, len(data))]
    for variable in VARIABLES:
        if getattr(data, variable) is None:
            continue
        values, spread = getattr(decoded, variable), decoded.std(variable)
        truth = in_unit(getattr(data, variable), values, f"The true {variable}")
        arrays = [values.magnitude, truth, None if spread is None else spread.magnitude]
        usable = np.isfinite((arrays[0] - truth) @ np.ones(truth.shape[1])) & bins
        unit = unit_name(values)
        for trial, (start, stop) in enumerate(spans):
            rows = start + np.flatnonzero(usable[start:stop])
            chosen = [None if each is None else each.T.take(rows, axis=1).T for each in arrays]
            for metric in metrics:
                if variable not in metric.variables:
                    continue
                for axis, value in _measure(metric, *chosen).items():
                    yield ({"trial": trial} if per_trial else {}) | {
                        "variable": variable,
                        "metric": metric.name,
                        "axis": axis,
                        "value": value,
                        "unit": _unit(metric.unit, unit),
                        "n_bins": len(rows),
                        "used_truth": decoded.used_truth,
                    }


def trial_spans(data: Binned) -> list[tuple[int, int]]:
    """The trials, or blocks of about five seconds where there is none or one unbroken one."""
    if len(data.trials) and data.trials.tolist() != [[0, len(data)]]:
        return [(start, stop) for start, stop in data.trials.tolist()]
    n_blocks = int(np.clip(len(data) * float(data.bin_size) // BLOCK_SECONDS, 1, len(data)))
    edges = np.linspace(0, len(data), n_blocks + 1).astype(int).tolist()
    return list(pairwise(edges))


def _measure(metric: Metric, estimate: Any, truth: Any, std: Any) -> dict[str, float]:
    if not len(truth):
        return {"all": np.nan}
    try:
        result = metric.compute(estimate, truth, std)
    except Exception as error:  # one plugin's metric must not cost the others their scores
        warn(f"The metric {metric.name} failed with {error!r}, so its value is NaN.")
        return {"all": np.nan}
    if result is None or np.ndim(result) == 0:
        return {} if result is None else {"all": float(result)}
    by_axis = {axis_name(axis): value for axis, value in enumerate(np.ravel(result).tolist())}
    defined = [value for value in by_axis.values() if not np.isnan(value)]
    return by_axis | {"all": sum(defined) / len(defined) if defined else np.nan}


@cache
def _unit(template: str, unit: str) -> str:
    if template in ("{}", "{}**2"):
        unit = unit_name(parse_unit(unit) ** (1 if template == "{}" else 2))
        return "" if unit == "dimensionless" else unit
    return template.format(unit)


def _check_clock(decoded: Decoded, data: Binned) -> None:
    apart = np.abs(decoded.times.magnitude - data.times.magnitude).max()
    if apart >= float(data.bin_size) / 2:
        warn(
            f"The times of the estimate and of the data differ by up to {format_time(apart)}. They "
            "were paired bin by bin: check that this is the data that was decoded."
        )


def _check_match(decoded: Decoded, data: Binned) -> None:
    if data.velocity is None:
        raise ValueError(
            "The data has no kinematics to score against. Give it position or velocity."
        )
    if decoded.velocity.shape != data.velocity.shape:
        raise ValueError(
            f"The estimate has shape {decoded.velocity.shape} and the data's kinematics "
            f"{data.velocity.shape}. Score it against the same data that was decoded."
        )
