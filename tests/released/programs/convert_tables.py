"""Take one recording through pandas, xarray, pynapple, MNE and files, as in release 0.2.0."""

import numpy as np
import pandas as pd

import neo_decoders as nd
from neo_decoders import interop

data = nd.bin_block(nd.simulation.center_out(n_units=12, n_trials=12), "50 ms")
table = pd.DataFrame(data.counts, columns=[f"unit{n}" for n in range(12)])
table[["x", "y"]] = data.position.rescale("cm").magnitude
table["time"], table["grip"] = data.times.magnitude, np.sin(np.arange(len(data)) / 9)
table.to_csv("day.csv", index=False)
np.savez("day.npz", rate=data.counts.T, kin=table[["x", "y"]].to_numpy())

for block in (
    interop.from_pandas(table, behaviour="grip", length_unit="cm", unit_of={"grip": "N"}),
    interop.from_pandas(interop.to_pandas(data)),
    interop.from_xarray(interop.to_xarray(data)),
    interop.from_mne(interop.to_mne(data)),
    nd.read("day.csv", behaviour={"grip": "grip"}, unit_of="grip=N", length_unit="cm"),
    nd.read("day.npz", counts="rate", position="kin[:, 0:2]", bin_size="50ms", length_unit="cm"),
):
    found = nd.bin_block(block)
    assert np.array_equal(found.counts, data.counts)
    assert np.allclose(
        found.position.rescale("cm").magnitude, data.position.rescale("cm").magnitude
    )

decoded = nd.get_decoder("kalman").fit(data).decode(data)
assert decoded.seen_in_training
assert interop.to_pandas(decoded)["position"].shape == (len(data), 2)
assert interop.to_pynapple(decoded)["position"].shape == (len(data), 2)
for name in ("decoded.csv", "decoded.mat", "decoded.nwb", "decoded.nix"):
    nd.write_decoded(decoded, name)
    assert np.allclose(nd.read_decoded(name).position.magnitude, decoded.position.magnitude)
