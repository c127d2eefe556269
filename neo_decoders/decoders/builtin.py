"""The built-in decoders, registered through the same hook as a plugin's."""

from neo_decoders.core.decoder import Decoder
from neo_decoders.decoders.auto import Auto
from neo_decoders.decoders.epoch_kalman import EpochKalman
from neo_decoders.decoders.kalman import Kalman, VelocityKalman
from neo_decoders.decoders.linear_filter import LinearFilter
from neo_decoders.decoders.phase_switching import PhaseSwitching
from neo_decoders.decoders.population_vector import OptimalLinear, PopulationVector
from neo_decoders.decoders.switching_kalman import SwitchingKalman
from neo_decoders.decoders.trajectory_kalman import TrajectoryKalman
from neo_decoders.hookimpl import hookimpl


@hookimpl
def register_decoders() -> list[type[Decoder]]:
    return [
        Kalman,
        VelocityKalman,
        LinearFilter,
        PopulationVector,
        OptimalLinear,
        SwitchingKalman,
        EpochKalman,
        TrajectoryKalman,
        PhaseSwitching,
        Auto,
    ]
