"""Moved: import these names from their new homes."""

from neo_decoders.data.assembly.arrays import unindexed as unindexed
