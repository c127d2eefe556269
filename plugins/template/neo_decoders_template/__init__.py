"""A minimal decoder plugin. Copy this folder, rename it, and put your own model in."""

import numpy as np

import neo_decoders as nd


class SmoothedRegression(nd.Decoder):
    """Least squares from one bin's counts to position and velocity, then a running average."""

    name = "smoothed_regression"

    # Parameters are annotated fields. The base class checks and applies `lag` by itself.
    lag: str = "0 ms"
    smoothing: float = 0.5

    def check_params(self) -> None:
        super().check_params()
        if not (isinstance(self.smoothing, int | float) and 0 <= self.smoothing < 1):
            raise ValueError(f"smoothing={self.smoothing!r} is not usable. Give 0 to below 1.")

    def learn(self, training: nd.Training) -> None:
        """Attributes that end in an underscore are the model, and are saved."""
        counts, state = training.counts[training.usable], training.state()[training.usable]
        self.mean_counts_, self.mean_state_ = counts.mean(axis=0), state.mean(axis=0)
        # Standardised, so that a channel's unit of measurement cannot affect the result.
        spread = np.where(np.ptp(counts, axis=0) > 0, counts.std(axis=0), np.inf)
        inputs = (counts - self.mean_counts_) / spread
        self.weights_ = np.linalg.lstsq(inputs, state - self.mean_state_)[0] / spread[:, None]

    def begin(self) -> np.ndarray:
        """What is carried from bin to bin: here, the running average."""
        return self.mean_state_.copy()

    def advance(self, counts: np.ndarray, memory: np.ndarray) -> nd.Estimate:
        """Decode (bins, units) counts, and change `memory` in place."""
        states = self.mean_state_ + (counts - self.mean_counts_) @ self.weights_
        for state in states:
            state[:] = memory[:] = self.smoothing * memory + (1 - self.smoothing) * state
        return nd.Estimate(states)


@nd.hookimpl
def register_decoders() -> list[type[nd.Decoder]]:
    return [SmoothedRegression]
