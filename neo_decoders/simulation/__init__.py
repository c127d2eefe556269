"""Seeded, simulated recordings with their ground truth."""

from neo_decoders.simulation.population import Population, ground_truth
from neo_decoders.simulation.tasks import center_out, pinball, pursuit

__all__ = ["Population", "center_out", "ground_truth", "pinball", "pursuit"]
