# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 1. From a Blackrock file to a decoded trajectory
#
# A day on a Blackrock rig leaves a `.nev` with spikes and digital words, and an `.ns2` with the
# analog inputs. We will take such a pair to a decoded hand path: read, bin, fit, decode, score.
#
# The pair is simulated, so that we know the right answer. `blackrock_rig.py`, beside this file,
# writes it. With a recording of your own, start at "Read".

# %%
import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from blackrock_rig import record

import neo_decoders as nd

scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
path = record(nd.simulation.pinball(n_units=96, duration="180 s"), folder)
print("Data: simulated, in", sorted(file.name for file in folder.iterdir()))

# %% [markdown]
# ## Read
#
# Name one file, and its siblings come with it. The result is an ordinary Neo Block. Have a look
# first at what there is; from a terminal, `neo-decoders info reach.nev` tells you more.

# %%
block = nd.read(path)
print(len(block.segments[0].spiketrains), "units; analog inputs:", *block.annotations["channels"])

# %% [markdown]
# No file says what the inputs mean, so that has to come from your lab book. Here the hand is on
# `ainp1` and `ainp2`, at 8 cm a volt, with 2.5 V at the centre. The word 1 starts a trial, and 8 is
# its reward. Any other input can be decoded too: a force sensor of 20 N a volt would be
# `behaviour={"force": "ainp3"}, unit_of={"force": "20 N/V"}`.

# %%
block = nd.read(
    path, position=["ainp1", "ainp2"], scale="8 cm/V", offset="-20 cm", trial_codes="1,8"
)

# %% [markdown]
# ## Bin and split
#
# Binning puts spikes and hand on one clock. The split is in time order and between trials:
# neighbouring bins are so alike that a shuffled split would flatter any decoder.

# %%
data = nd.bin_block(block, "50 ms")
train, test = data.split(0.8)
print(train, test, sep="\n")

# %% [markdown]
# ## Fit and decode
#
# Motor cortex fires before the hand moves. `lag="auto"` looks for that lead in the training data.
# The simulator's is 100 ms, and the answer may be a bin longer, since velocity comes from a
# backward difference and so is half a bin late. Decoding is causal, and never sees the test trials'
# movement.

# %%
decoder = nd.get_decoder("kalman", lag="auto").fit(train)
decoded = decoder.decode(test)
print(decoder.describe())

scores = nd.score(decoded, test).query("axis == 'all'")
print(scores[["variable", "metric", "value", "unit"]].round(2).to_string(index=False))

# %% [markdown]
# `coverage` is how often the hand was inside the filter's own 95% interval, the band in the plot.
# Far below 0.95 would mean that the filter is too sure of itself.

# %%
nd.plots.plot_traces(decoded, test, duration="15 s")
nd.plots.plot_paths(decoded, test, start="1 s", duration="3 s")

# %% [markdown]
# ## Keep the decoder and the result
#
# The decoder goes into one file that holds no code. Tomorrow's spikes are matched to it by their
# unit ids. The estimate can go to `.csv`, `.mat`, `.nix` or `.nwb`.

# %%
decoder.save(folder / "decoder.npz")
nd.write_decoded(nd.load_decoder(folder / "decoder.npz").decode(test), folder / "decoded.csv")
print((folder / "decoded.csv").read_text(encoding="utf-8")[:100], "...")
scratch.cleanup()

# %% [markdown]
# ## A file from a real rig
#
# If you have the [public recordings](../docs/data.md), here is the same first step on a real pair.
# We have no lab book for its analog inputs, so we stop short of decoding.

# %%
if recordings := os.environ.get("NEO_DECODERS_DATA"):
    real = nd.read(Path(recordings, "vendor", "l101210-001-02.nev"), sorting="sorted")
    trains = real.segments[0].spiketrains
    print(f"Data: real, l101210-001. {len(trains)} sorted units, {sum(map(len, trains)):,} spikes")
    print("Analog inputs:", *real.annotations["channels"])

plt.show()
