"""Moved: import these names from their new homes."""

from neo_decoders.data.assembly.signals import spike_train as spike_train
