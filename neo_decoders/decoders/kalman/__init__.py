"""The Kalman filter, and its fits to many folds at once."""

from neo_decoders.decoders.kalman.decoder import Kalman, VelocityKalman

__all__ = ["Kalman", "VelocityKalman"]
