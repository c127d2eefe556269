"""Moved: import these names from their new homes."""

from neo_decoders.data.assembly.adapters import PYNAPPLE_GAP as PYNAPPLE_GAP
from neo_decoders.data.assembly.adapters import is_of as is_of
from neo_decoders.data.assembly.series import changes as changes
