"""Read a rig's file, and fit, adapt, save and load a plugin's decoder, as in release 0.2.0."""

from pathlib import Path

import numpy as np

import neo_decoders as nd

reaches = nd.bin_block(nd.simulation.center_out(n_units=16, duration="90 s"), "50 ms")[1:]
np.savetxt(
    "day.rig", np.c_[reaches.velocity.magnitude, reaches.counts], header="FORCE", comments="#"
)

block = nd.read("day.rig", gain="0.5", operator="night shift", select="all")
assert block.annotations["notes"] == "the rig's own remarks"
assert block.annotations["others"] == ["operator", "select"]
train, test = nd.bin_block(block).split(0.6)

decoder = nd.get_decoder("lab_ridge", preprocessing="centre", skip_steps=5).fit(train)
assert decoder.preprocessing == "centre" and decoder.skip_steps == 5
assert decoder.notes == [decoder.notes_]
decoder.adapt(test).save("ridge.npz")
forces = [
    each.decode(test).behaviour["force"].magnitude
    for each in (decoder, nd.load_decoder("ridge.npz"))
]
assert np.allclose(*forces) and forces[0].shape == (len(test), 2)
assert np.corrcoef(forces[0][:, 0], test.behaviour["force"][:, 0])[0, 1] > 0.3

stored = nd.load_decoder(Path(__file__).with_name("lab_ridge.npz"))
assert (stored.preprocessing, stored.skip_steps) == ("centre", 5)
assert np.allclose(stored.decode(test).behaviour["force"].magnitude, forces[0], atol=1e-6)
