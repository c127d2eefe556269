"""The Kalman filter by epoch: the decoder, its fit, and the inference of epochs."""

from neo_decoders.decoders.epoch_kalman.decoder import SWITCHES, EpochKalman

__all__ = ["SWITCHES", "EpochKalman"]
