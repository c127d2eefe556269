"""Seeded, simulated recordings with their ground truth, and a closed loop to try decoders in."""

from neo_decoders.simulation.loop import ClosedLoopResult, closed_loop
from neo_decoders.simulation.population import Population, ground_truth
from neo_decoders.simulation.tasks import center_out, pinball, pursuit

__all__ = [
    "ClosedLoopResult",
    "Population",
    "center_out",
    "closed_loop",
    "ground_truth",
    "pinball",
    "pursuit",
]
