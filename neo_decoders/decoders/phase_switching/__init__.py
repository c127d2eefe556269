"""The filter over movement phases, and the neural signals that it observes."""

from neo_decoders.decoders.phase_switching.decoder import PhaseSwitching

__all__ = ["PhaseSwitching"]
