"""The ensemble `auto`, and the training of its networks."""

from neo_decoders.decoders.auto.decoder import Auto

__all__ = ["Auto"]
