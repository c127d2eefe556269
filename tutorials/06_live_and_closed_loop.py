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
# # 6. Live decoding, the closed loop and recalibration
#
# Offline, a decoder is handed a whole recording. In a prosthesis the spikes trickle in, the user
# reacts to the cursor, and the units change from day to day. We take these one at a time.
#
# All of it is simulated, since a recording cannot react to a decoder.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import quantities as pq

import neo_decoders as nd
from neo_decoders.simulation import center_out, closed_loop

print("Data: simulated")
reaches = center_out(n_units=96, n_trials=120, angle=None)
train, test = nd.bin_block(reaches, "50 ms").split(0.8)
decoder = nd.get_decoder("velocity_kalman", lag="100 ms").fit(train)

# %% [markdown]
# ## One bin at a time
#
# A stream takes a bin's counts and returns x, y and their velocities. It runs the same recursion as
# `decode`, so what you measured offline is what you get live.

# %%
stream = decoder.stream()
stepped = np.array([stream.step(counts) for counts in test.counts])
offline = decoder.decode(test).velocity.magnitude
print(f"Largest difference from decode: {np.abs(stepped[:, 2:] - offline).max():.1g} cm/s")

# %% [markdown]
# ## Raw spikes
#
# An amplifier sends packets of spike times, whose edges are not those of our bins. `feed` takes
# them, and returns a row for each bin that they complete. `until` tells it how far the clock has
# come, so that silence too moves time on. Here are the first five seconds, in packets of 20 ms.

# %%
trains = reaches.segments[0].spiketrains
times = np.concatenate([spikes.magnitude for spikes in trains])
ids = np.repeat(test.unit_ids, [len(spikes) for spikes in trains])

stream = decoder.stream(t_start=test.times[0])
fed = []
for start in float(test.times[0]) + 0.02 * np.arange(250):
    packet = (times >= start) & (times < start + 0.02)
    fed.extend(stream.feed(times[packet] * pq.s, ids[packet], until=(start + 0.02) * pq.s))
fed = np.array(fed)
print(f"{len(fed)} bins; largest difference: {np.abs(fed - stepped[: len(fed)]).max():.1g}")

# %% [markdown]
# ## Close the loop
#
# Now a simulated user watches the cursor, with a delay, and steers it through the decoder to
# targets that must be held for half a second. The units are those of `reaches`.
#
# Then comes a bad day: baselines drift, preferred directions turn by 60°, a tenth of the channels
# die, and nobody tells the decoder.

# %%
first_day = closed_loop(decoder, reaches, n_trials=32)
changes = {"baseline_drift": 0.2, "tuning_drift": "60 deg", "channel_loss": 0.1}
bad_day = closed_loop(decoder, reaches, n_trials=32, **changes)
print(f"Targets held: {first_day.success_rate:.0%} at first, and now {bad_day.success_rate:.0%}")

# %% [markdown]
# ## Recalibrate
#
# There is no hand to learn from now, only that bad block. Its cursor shows what the decoder did,
# and not what the user wanted. But we can guess: they wanted to go to the target, and to stay
# there. `estimate_intention` rewrites the velocities in that way (ReFIT; Gilja et al., 2012), and
# `recalibrate` blends them in, forgetting old data by its `half_life`.
#
# We compare that with doing nothing, and with tracking the baselines, which needs no targets.
# Each remedy gets the same new trials, with the units as the bad day left them.

# %%
intended = nd.estimate_intention(bad_day.block, window="2.5 cm")
remedies = {
    "bad day, no remedy": decoder,
    "baselines tracked": decoder.clone().set_params(baseline_half_life="20 s").fit(train),
    "ReFIT": decoder.clone().fit(train).recalibrate(intended, half_life="30 s"),
}
runs = {"first day": first_day} | {
    name: closed_loop(remedy, bad_day.block, n_trials=32, random_state=1)
    for name, remedy in remedies.items()
}
summary = pd.DataFrame(
    [(100 * run.success_rate, run.trials["duration"].mean()) for run in runs.values()],
    index=list(runs),
    columns=["targets held (%)", "seconds a trial"],
)
print(summary.round(2))

# %%
_, axes = plt.subplots(1, 4, figsize=(12, 3.4), sharex=True, sharey=True, layout="constrained")
for ax, (name, run) in zip(axes, runs.items(), strict=True):
    cursor = nd.bin_block(run.block)
    last = cursor[cursor.trials[-16, 0] :]
    ax.plot(*last.position.magnitude.T, color="#0072B2", linewidth=0.7)
    ax.plot(*cursor.targets.magnitude.T, "s", color="#222222", fillstyle="none", markersize=11)
    ax.set(title=name, xlabel="x (cm)", aspect="equal")
axes[0].set_ylabel("y (cm), last 16 trials")

# %% [markdown]
# On a rig you would not stop for this. Recalibrate between trials, and hand the result to the
# running stream, which keeps the cursor where it is.

# %%
stream.update(remedies["ReFIT"])

plt.show()

# %% [markdown]
# This user never learns, and a real one does. Take the loop as a way to find faults in a decoder
# before a subject meets them, and not as a forecast. [Live decoding](../docs/live.md) covers late
# spikes, dropped packets and dead channels.
