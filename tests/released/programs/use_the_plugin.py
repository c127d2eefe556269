"""The lab's plugin at work: its suite, its reader, its metric, and a decoder saved by 0.1.0."""

from pathlib import Path

import numpy as np

import neo_decoders as nd
from neo_decoders.testing import check_decoder

check_decoder("lab_leaky")

made = nd.bin_block(nd.simulation.pinball(n_units=16, duration="60 s"), "50 ms")
np.savetxt("day.rig", np.c_[made.position.magnitude, made.counts], header="RIG1", comments="#")
train, test = nd.bin_block(nd.read("day.rig", gain="10")).split(0.8)

leaky = nd.get_decoder("lab_leaky", smoothing=0.5).fit(train)
assert leaky.describe()["inputs"] == "16 for vx" and leaky.length_unit_ == "mm"
scores = nd.score(leaky.decode(test), test).query("axis == 'all'").set_index(["variable", "metric"])
assert scores.loc[("velocity", "r2"), "value"] > 0.15
assert scores.loc[("position", "median_distance"), "unit"] == "mm"
assert ("velocity", "median_distance") not in scores.index

then = nd.load_decoder(Path(__file__).with_name("lab_leaky.npz"))
old, new = (each.decode(test).velocity.magnitude for each in (then, leaky))
assert np.corrcoef(old[:, 0], new[:, 0])[0, 1] > 0.99

blend = nd.get_decoder("lab_blend").fit(train)
anchored = blend.decode(test, "true")
assert anchored.used_truth == "true start" and anchored.covariance().shape == (len(test), 2, 2)
assert (anchored.position[0] != blend.decode(test).position[0]).all()
