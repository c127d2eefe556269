"""The names of scores, units and estimates, alike in figures and tables."""

from typing import Any

from neo_decoders.plots.style import plain

SMOOTHED = "smoothed with later spikes"
SEEN = "not held out from training"

_METRICS = {"mse": "MSE", "r2": "R²", "correlation": "r", "variance_weighted_r2": "weighted R²"}


def score_name(variable: str, metric: str, unit: str = "") -> str:
    """A score as people write it: ``velocity R²``, or with its unit ``position MSE (cm²)``."""
    return f"{variable} {metric_name(metric, unit)}"


def metric_name(metric: str, unit: str = "") -> str:
    """The same without the variable."""
    return _METRICS.get(metric, metric.replace("_", " ")) + (unit and f" ({spell_unit(unit)})")


def spell_unit(unit: str) -> str:
    """A table's unit as people write it: ``cm²/s²``."""
    return "°" if unit == "deg" else unit.replace("**2", "²").replace("**3", "³")


def advantages(estimate: Any) -> list[str]:
    """What a `Decoded`, or a row of its scores, had that live decoding of new data has not."""
    told = [f"given the {estimate.used_truth}"] if estimate.used_truth else []
    return told + [SMOOTHED] * bool(estimate.smoothed) + [SEEN] * bool(estimate.seen_in_training)


def legend_label(name: str, estimate: Any) -> str:
    """A decoder's name, followed by its advantages."""
    return plain(", ".join([name, *advantages(estimate)]))
