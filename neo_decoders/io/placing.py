"""Moved: import these names from their new homes."""

from neo_decoders.data.assembly.signals import SPAN_FROM_SPIKES as SPAN_FROM_SPIKES
from neo_decoders.data.assembly.signals import overlapping as overlapping
from neo_decoders.data.assembly.signals import quiet_margin as quiet_margin
