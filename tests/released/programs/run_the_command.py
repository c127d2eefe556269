"""A script that drives the command, and reads its JSON."""

import contextlib
import io
import json
import shlex
from importlib.metadata import entry_points

import numpy as np
from scipy.io import savemat

import neo_decoders as nd

(program,) = entry_points(group="console_scripts", name="neo-decoders")


def run(line):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert program.load()([*shlex.split(line), "--json"]) == 0
    return json.loads(printed.getvalue())


train, test = nd.bin_block(nd.simulation.pinball(n_units=16, duration="60 s"), "50 ms").split(0.7)
savemat("train.mat", {"rate": train.counts, "kin": train.position.magnitude})
savemat("test.mat", {"rate": test.counts, "kin": test.position.magnitude})
np.savez("live.npz", counts=test.counts, bin_size=0.05)
savemat("renamed.mat", {"spikes": test.counts})
names = "--counts rate --position 'kin[:,0:2]' --length-unit cm --bin-size 50ms"

found = run(f"compare train.mat --test test.mat {names} -d kalman,optimal_linear --lag 100ms")
(recording,) = found["recordings"]
assert (found["test"], recording["file"]) == ("test.mat", "train.mat")
assert recording["ranked_by"] == "position_mse" and recording["ranking"][0]["decoder"] == "kalman"

assert run(f"fit train.mat {names} --lag 100ms -o kalman.npz")["length_unit"] == "cm"
rows = run(f"decode kalman.npz test.mat {names} -o test.csv")["scores"]
(mse,) = [row["value"] for row in rows if (row["variable"], row["metric"]) == ("position", "mse")]
assert np.isclose(mse, recording["ranking"][0]["scores"]["position_mse"]["mean"])

for rest in ("live.npz", "renamed.mat --counts spikes --bin-size 50ms"):
    found = run(f"decode kalman.npz {rest} -o other.csv --overwrite")
    assert found["scores"] == [] and found["n_bins"] == len(test)
    other, same = (nd.read_decoded(file).position.magnitude for file in ("other.csv", "test.csv"))
    np.testing.assert_allclose(other, same)
