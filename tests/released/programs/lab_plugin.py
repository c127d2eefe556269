"""Two decoders, a reader and a metric, as a lab wrote them for release 0.1.0."""

import numpy as np
import quantities as pq

import neo_decoders as nd


class LeakyVelocity(nd.Decoder):
    name = "lab_leaky"
    outputs = ("velocity",)

    lag: str = "100 ms"
    smoothing: float = 0.6

    def check_params(self):
        super().check_params()
        if not 0 <= self.smoothing < 1:
            raise ValueError(f"smoothing={self.smoothing!r} is not usable. Give 0 to below 1.")

    def learn(self, training):
        rows = training.usable
        self.mean_, self.scale_ = training.counts[rows].mean(0), training.counts[rows].std(0)
        stretches = np.split(training.counts, np.cumsum(training.lengths)[:-1])
        averages = np.vstack([self.average(counts, self.begin()) for counts in stretches])
        self.weights_ = np.linalg.lstsq(averages[rows], training.velocity[rows])[0]
        self.features_, self.variables_ = averages.shape[1], ["vx", "vy"]

    def begin(self):
        return np.zeros(len(self.used_unit_ids_))

    def advance(self, counts, memory):
        return nd.Estimate(self.average(counts, memory) @ self.weights_)

    def average(self, counts, memory):
        averages = (counts - self.mean_) / self.scale_
        for row in averages:
            row[:] = memory[:] = row + self.smoothing * memory
        return averages

    def describe(self):
        return super().describe() | {"inputs": f"{self.features_} for {self.variables_[0]}"}


class Blend(nd.Decoder):
    """Least squares mixed with the last estimate, which the true start replaces."""

    name = "lab_blend"
    handles_missing = True

    state: tuple = ("position", "velocity")
    transform: str | None = "sqrt"

    def learn(self, training):
        rows = training.usable
        counts, state = training.counts[rows], training.state(self.state)[rows]
        self.centre_, self.start_ = counts.mean(axis=0), state.mean(axis=0)
        self.weights_ = np.linalg.lstsq(counts - self.centre_, state - self.start_)[0]
        self.noise_ = np.cov((state - (counts - self.centre_) @ self.weights_).T)

    def begin(self):
        return self.start_.copy()

    def anchor(self, memory, state):
        known = state[: 2 * self.n_dims_]
        memory[:] = np.where(np.isnan(known), memory, known)

    def advance(self, counts, memory):
        states = self.start_ + np.nan_to_num(counts - self.centre_) @ self.weights_
        for state in states:
            state[:] = memory[:] = (memory + state) / 2
        doubt = 1 + np.isnan(counts).mean(axis=1)
        return nd.Estimate(states, doubt[:, None, None] * self.noise_)


def is_rig_file(path):
    return path.is_file() and path.read_bytes().startswith(b"#RIG1")


def read_rig_file(path, *, bin_size="50 ms", gain="1"):
    table = np.loadtxt(path, ndmin=2)
    position = table[:, :2] * float(gain) * pq.mm
    return nd.Binned.from_arrays(table[:, 2:], bin_size=bin_size, position=position).to_neo()


def median_distance(estimate, truth, std):
    return np.median(np.linalg.norm(estimate - truth, axis=1))


@nd.hookimpl
def register_decoders():
    return [LeakyVelocity, Blend]


@nd.hookimpl
def register_readers():
    return [nd.Reader("rig", is_rig_file, read_rig_file)]


@nd.hookimpl
def register_metrics():
    return [nd.Metric("median_distance", median_distance, "{}", ("position",), False)]
