"""To be deleted once the command uses `evaluation.leakage`."""

from typing import Any

from neo_decoders.evaluation.leakage import SEEN, SMOOTHED


def advantages(estimate: Any) -> list[str]:
    """What a `Decoded`, or a row of its scores, had that live decoding of new data has not."""
    told = [f"given the {estimate.used_truth}"] if estimate.used_truth else []
    return told + [SMOOTHED] * bool(estimate.smoothed) + [SEEN] * bool(estimate.seen_in_training)
