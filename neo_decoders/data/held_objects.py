"""Moved: import these names from their new homes."""

from neo_decoders.data.assembly.adapters import converter_advice as converter_advice
from neo_decoders.data.assembly.signals import SPAN_FROM_SPIKES as SPAN_FROM_SPIKES
