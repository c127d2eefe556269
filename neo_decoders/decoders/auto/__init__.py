"""The blend that the training data chooses, and the members that only it has."""

from neo_decoders.decoders.auto.decoder import Auto

__all__ = ["Auto"]
