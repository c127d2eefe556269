"""The switching Kalman filter: the decoder, its fit by EM, and its recalibration."""

from neo_decoders.decoders.switching_kalman.decoder import SwitchingKalman

__all__ = ["SwitchingKalman"]
