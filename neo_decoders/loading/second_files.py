"""Moved: import these names from their new homes."""

from neo_decoders.io.options import CODE_OPTIONS as CODE_OPTIONS
from neo_decoders.io.options import TRIAL_OPTIONS as TRIAL_OPTIONS
