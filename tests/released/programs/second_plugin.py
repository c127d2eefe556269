"""A decoder and a reader, as a lab wrote them for release 0.2.0.

They have their own uses for plain words such as ``notes``, ``preprocessing`` and ``skip_steps``.
"""

import numpy as np
import quantities as pq

import neo_decoders as nd


class WhitenedRidge(nd.Decoder):
    name = "lab_ridge"

    preprocessing: str = "z-score"
    skip_steps: int = 2
    penalty: float = 1.0

    def learn(self, training):
        rows = np.flatnonzero(training.usable)[self.skip_steps :]
        counts, states = training.counts[rows], training.state()[rows]
        self.mean_, self.start_ = counts.mean(axis=0), states.mean(axis=0)
        self.scale_ = counts.std(axis=0) if self.preprocessing == "z-score" else 1.0
        z = (counts - self.mean_) / self.scale_
        gram = z.T @ z + self.penalty * np.eye(training.n_units)
        self.weights_ = np.linalg.solve(gram, z.T @ (states - self.start_))
        self.notes_ = f"fitted on {len(rows)} bins"

    def prepare(self):
        self.notes = [self.notes_]

    def advance(self, counts, memory):
        return nd.Estimate(self.start_ + (counts - self.mean_) / self.scale_ @ self.weights_)


def is_force_file(path):
    return path.is_file() and path.read_bytes().startswith(b"#FORCE")


def read_force_file(path, *, gain: float = 1.0, **others):
    table = np.loadtxt(path, ndmin=2)
    behaviour = {"force": table[:, :2] * gain * pq.N}
    block = nd.Binned.from_arrays(table[:, 2:], bin_size="50 ms", behaviour=behaviour).to_neo()
    block.annotate(notes="the rig's own remarks", others=sorted(others))
    return block


@nd.hookimpl
def register_decoders():
    return [WhitenedRidge]


@nd.hookimpl
def register_readers():
    return [nd.Reader("force-rig", is_force_file, read_force_file)]
