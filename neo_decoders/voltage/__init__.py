"""Threshold crossings and spiking-band power from raw voltage, offline and live."""
