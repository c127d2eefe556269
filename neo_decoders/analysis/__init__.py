"""Questions asked of a recording: how its epochs differ, and what decoding gains from knowing."""

from neo_decoders.analysis.circular import rayleigh_test
from neo_decoders.analysis.epoch_metrics import direction_errors, epoch_confusion, epoch_metrics
from neo_decoders.analysis.overview import EpochAnalysis, epoch_analysis
from neo_decoders.analysis.sorting import compare_sorting, merge_units
from neo_decoders.analysis.subspaces import (
    compare_subspaces,
    principal_angles,
    reconstruction_errors,
)
from neo_decoders.analysis.tuning import TuningComparison, compare_tuning

__all__ = [
    "EpochAnalysis",
    "TuningComparison",
    "compare_sorting",
    "compare_subspaces",
    "compare_tuning",
    "direction_errors",
    "epoch_analysis",
    "epoch_confusion",
    "epoch_metrics",
    "merge_units",
    "principal_angles",
    "rayleigh_test",
    "reconstruction_errors",
]
