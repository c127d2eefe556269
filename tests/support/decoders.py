BUILT_IN = [
    "kalman",
    "velocity_kalman",
    "linear_filter",
    "population_vector",
    "optimal_linear",
    "switching_kalman",
    "epoch_kalman",
    "trajectory_kalman",
    "phase_switching",
    "auto",
]
