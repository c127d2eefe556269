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
# # 9. A decoder on a new day
#
# Electrodes move, thresholds are set anew and neurons come and go. So a decoder that was good on
# Monday can be useless on Wednesday. We watch that happen, and then try three remedies: two minutes
# of spikes, more days of training, and two minutes with behaviour.

# %%
import copy
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import neo_decoders as nd


def real_day(folder, date):
    """A macaque moves a cursor with its wrist, recorded on 96 unsorted channels."""
    block = nd.read(
        Path(folder, "wrist-days", f"Spike_{date}-12_WF_001.mat"),
        rates="binnedData.spikeratedata",
        position="binnedData.cursorposbin",
        bin_size="50 ms",
        length_unit="cm",
    )
    return nd.bin_block(block)


def simulated_day(data, seed):
    """Each channel misses its own share of the spikes, and picks up noise. A few swap places."""
    random, n_units = np.random.default_rng(seed), len(data.unit_ids)
    counts = random.binomial(data.counts.astype(int), random.uniform(0.5, 1, n_units))
    counts += random.poisson(random.exponential(0.3, n_units), counts.shape)
    moved = random.permutation(n_units)[:8]
    counts[:, moved] = counts[:, np.roll(moved, 1)]
    return data.replace(counts=counts)


if recordings := os.environ.get("NEO_DECODERS_DATA"):
    source = "real, the wrist recordings of 27 July and of 17, 20 and 29 August"
    days = [real_day(recordings, date) for date in ("07-27", "08-17", "08-20", "08-29")]
else:
    source = "simulated, with channels that change from day to day"
    whole = nd.bin_block(nd.simulation.pinball(n_units=64, duration="800 s", bin_size="50 ms"))
    days = [simulated_day(whole[4000 * day : 4000 * (day + 1)], day) for day in range(4)]
print(f"Data: {source}")

*earlier, today = days
start, rest = today[:2400], today[2400:]  # the first 120 s may be used, and the rest is scored

# %% [markdown]
# ## What has changed?
#
# We use `linear_filter`, because it fits in a second. All of this works alike for every decoder,
# and `auto` is far more accurate. `drift` compares today's spikes with what the decoder knows.

# %%
decoder = nd.get_decoder("linear_filter").fit(earlier[-1])
changes = decoder.drift(start)
print(changes["status"].iloc[:-1].value_counts(), changes.loc["population"], sep="\n\n")
nd.plots.plot_drift(changes)

# %% [markdown]
# ## Three remedies
#
# `adapt` and `recalibrate` change a decoder in place, so we give each a copy. `adapt` gets no
# behaviour at all, as with a user who cannot move.

# %%
spikes = start.replace(position=None, velocity=None)
remedies = {
    "none": decoder,
    "adapt": copy.copy(decoder).adapt(spikes),
    "three days, adapt": decoder.clone().fit(earlier).adapt(spikes),
    "recalibrate": copy.copy(decoder).recalibrate(start),
}

# %% [markdown]
# Decoding without a remedy brings a warning, and the others do not.

# %%
estimates = {name: remedy.decode(rest) for name, remedy in remedies.items()}
scores = {name: nd.score(estimate, rest) for name, estimate in estimates.items()}
wanted = "metric == 'r2' and variable == 'position' and axis == 'all'"
r2 = pd.Series({name: table.query(wanted)["value"].mean() for name, table in scores.items()})
print(r2.round(2).rename("position R²"))

# %%
_, axes = plt.subplots(len(estimates), sharex=True, figsize=(9, 7), layout="constrained")
seconds = rest.times.magnitude[:1200]
for ax, (name, estimate) in zip(axes, estimates.items(), strict=True):
    ax.plot(seconds, rest.position.magnitude[:1200, 0], color="#222222", label="true")
    ax.plot(seconds, estimate.position.magnitude[:1200, 0], color="#0072B2", label="decoded")
    ax.set(title=f"{name}: R² {r2[name]:.2f}", ylabel="x (cm)")
axes[0].legend(loc="lower right", ncols=2)
axes[-1].set_xlabel("time (s)")

# %% [markdown]
# ## Live
#
# An adapted decoder saves and streams like any other, and goes on following slow drift. A stream
# that is already running takes the adaptation between two bins.

# %%
stream = decoder.stream()
stream.step(start.counts[-40:])
stream.update(remedies["adapt"])
live = stream.step(rest.counts)

plt.show()

# %% [markdown]
# `adapt` relies on the task being much the same, and on some units still being themselves. If they
# were all sorted afresh it refuses, and `recalibrate` is the way.
# [Sessions](../docs/sessions.md) has the method, its limits and the figures for each decoder.
