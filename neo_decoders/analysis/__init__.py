"""Questions asked of a recording: how its epochs differ, and what decoding gains from knowing."""

from neo_decoders.analysis.epoch_metrics import (
    direction_errors,
    epoch_accuracy,
    epoch_confusion,
    epoch_metrics,
)
from neo_decoders.analysis.epochs import EpochAnalysis, epoch_analysis
from neo_decoders.analysis.reaches import LabellingProposal, propose_labelling, smooth_position
from neo_decoders.analysis.reconstruction import classify_by_reconstruction, reconstruction_errors
from neo_decoders.analysis.sorting import compare_sorting, merge_units
from neo_decoders.analysis.subspaces import compare_subspaces, principal_angles
from neo_decoders.analysis.tuning import TuningComparison, compare_tuning, rate_maps, rayleigh_test

__all__ = [
    "EpochAnalysis",
    "LabellingProposal",
    "TuningComparison",
    "classify_by_reconstruction",
    "compare_sorting",
    "compare_subspaces",
    "compare_tuning",
    "direction_errors",
    "epoch_accuracy",
    "epoch_analysis",
    "epoch_confusion",
    "epoch_metrics",
    "merge_units",
    "principal_angles",
    "propose_labelling",
    "rate_maps",
    "rayleigh_test",
    "reconstruction_errors",
    "smooth_position",
]
