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
# # 3. The switching Kalman filter of Wu et al. (2004)
#
# Wu, Black, Mumford, Gao, Bienenstock and Donoghue, *Modeling and decoding motor cortical activity
# using a switching Kalman filter* (IEEE Trans. Biomed. Eng., 2004), replace the one linear model of
# tutorial 2 by several, with a hidden Markov chain to switch between them. They report that this
# decodes better, copes with poor spike sorting, and can even pull two merged cells apart.
#
# With the [public recordings](../docs/data.md), the pinball data matches theirs. Their second
# recording, 182 trials of pursuit, is not among these, so 180 center-out trials of Stevenson et al.
# (2011) stand in for it. Without the recordings, we simulate both of the paper's tasks.

# %%
import os
from itertools import permutations
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import neo_decoders as nd

if recordings := os.environ.get("NEO_DECODERS_DATA"):
    source = "real, the pinball and center-out recordings"
    layout = {"counts": "rate", "position": "kin[:, 0:2]", "bin_size": "70 ms", "length_unit": "cm"}
    train = nd.bin_block(nd.read(Path(recordings, "pinball", "midterm_train.mat"), **layout))
    test = nd.bin_block(nd.read(Path(recordings, "pinball", "midterm_test.mat"), **layout))
    layout = {"counts": "spikes", "times": "time", "position": "handPos[0:2]", "scale": "100 cm"}
    path = Path(recordings, "center-out", "StevensonV2.mat")
    block = nd.read(path, trials="startBins", first_bin=1, **layout)
else:
    source = "simulated"
    pinball = nd.simulation.pinball(duration="280 s", lag="140 ms", bin_size="70 ms")
    train, test = nd.bin_block(pinball).split(0.775)
    block = nd.simulation.pursuit(n_units=25, n_trials=182, lag="150 ms", bin_size="50 ms")
print("Data:", source)

# %% [markdown]
# ## Pinball: their Table II
#
# The paper fits once, by plain EM, on the square roots of the counts. EM ends somewhere else from
# each random start, so we try five, with two modes. Our default steadies EM with priors, and
# averages several fits.

# %%
plain_em = {"n_modes": 2, "n_models": 1, "per_mode": ("tuning", "noise")}
plain_em |= {"tuning_prior": 0, "noise_prior": 0}
shared = {"lag": "140 ms", "transform": "sqrt", "n_components": 39}

decoders = {"Kalman": nd.get_decoder("kalman", **shared)}
for seed in range(5):
    decoder = nd.get_decoder("switching_kalman", random_state=seed, **plain_em, **shared)
    decoders[f"plain EM, seed {seed}"] = decoder
decoders["our default"] = nd.get_decoder("switching_kalman", lag="140 ms")

decoded = {name: decoder.fit(train).decode(test) for name, decoder in decoders.items()}
columns = {"CC x": "correlation.x", "CC y": "correlation.y", "MSE (cm²)": "mse.all"}
columns["coverage"] = "coverage.all"


def row(estimate):
    scores = nd.score(estimate, test).query("variable == 'position'")
    values = scores.set_index(scores["metric"] + "." + scores["axis"])["value"]
    return values[list(columns.values())].tolist()


rows = {name: row(estimate) for name, estimate in decoded.items()}
rows["Wu et al. 2004, Kalman"] = [0.82, 0.93, 5.87, np.nan]
rows["Wu et al. 2004, switching"] = [0.84, 0.93, 5.39, np.nan]
table = pd.DataFrame(rows, index=list(columns)).T
print(table.round(2).to_string(na_rep=""))

# %% [markdown]
# ## Confidence bands
#
# Their Figure 5 shows the hand mostly inside the filter's 95% interval, and then the same with the
# estimate taken away, which makes the band easier to judge. `coverage`, above, counts how often the
# hand is inside. Their band is 2 standard deviations wide on each side, and ours is 1.96.

# %%
nd.plots.plot_traces(decoded["our default"], test, duration="20 s")
nd.plots.plot_residuals(decoded["our default"], test, duration="20 s")

# %% [markdown]
# Their Figure 4 also shows velocity and acceleration. The true acceleration is a second difference
# of position, and so is noisy, as they remark.

# %%
nd.plots.plot_traces(decoded["our default"], test, variable="acceleration", duration="20 s")

# %% [markdown]
# ## Merged units: their Table I
#
# To imitate poor sorting, they took 25 cells, added up more and more pairs of them, and counted the
# trials in which switching had the lower error. We follow them: two modes, seven folds, and the
# true state at each trial's start. Our 25 cells are those that follow velocity best, so that each
# has a tuning map worth recovering. Luck in the pairing matters, so we draw the pairs twice.
#
# The choice of cells matters even more: with a random 25, the lead can vanish. For many such draws,
# run `benchmarks/poor_sorting.py`.
#
# Their sign test takes every trial as independent. Ours allows for neighbouring trials being
# alike, so its p-values can be larger.

# %%
data = nd.bin_block(block)
movement = np.nan_to_num(data.velocity.magnitude)
covariance = (movement - movement.mean(axis=0)).T @ data.counts
cells = np.argsort(np.linalg.norm(covariance, axis=0) / (data.counts.std(axis=0) + 1e-9))[-25:]
data = data.replace(counts=data.counts[:, cells], unit_ids=np.array(data.unit_ids)[cells])

kalman = nd.get_decoder("kalman", lag="150 ms")
switching = nd.get_decoder("switching_kalman", lag="150 ms", **plain_em)
wins = nd.analysis.compare_sorting(
    data, [0, 5, 10, 12], decoders=[switching, kalman], n_draws=2, n_folds=7, initial="true"
).query("decoder == 'switching_kalman'")

shares = 100 * wins.pivot(index="n_pairs", columns="draw", values="win_share").add_prefix("draw ")
print("Trials won by switching (%), from the true start:")
published = {"Wu et al. 2004": [53.85, 61.54, 62.09, 66.48]}
print(shares.assign(**published).rename_axis(columns=None).round(1))

# %% [markdown]
# ## Recovered tuning maps: their Figure 3
#
# Does each of the two modes find one of the two merged cells? `tuning_` holds each unit's slopes
# for position, velocity and acceleration. For every pair, we take the angle between a cell's own
# velocity slopes and those of its mode, matched in the more favourable way.
#
# The paper shows two pairs, and judges by eye. We take all twelve, and call a pair recovered if the
# modes come within 30° of both cells, and closer than the Kalman filter's one map does. That is
# lenient: two cells with similar tuning can pass by luck.

# %%
merged = nd.analysis.merge_units(data, 12)
alone, together = kalman.clone().fit(data), kalman.clone().fit(merged)
switching.fit(merged)


def slopes(decoder, unit):
    """Spikes/s for each cm/s along x and y: a row for each mode, or one row without modes."""
    tuning = decoder.tuning_[..., decoder.used_unit_ids_.index(unit), 2:4]
    return tuning.reshape(-1, 2) / float(data.bin_size)


def angles(first, second):
    return np.abs(np.angle((first @ [1, 1j]) / (second @ [1, 1j]), deg=True))


maps, misses = {}, {}
for pair in [unit for unit in merged.unit_ids if "+" in unit]:
    own = np.vstack([slopes(alone, cell) for cell in pair.split("+")])
    orders = map(np.array, permutations(slopes(switching, pair)))
    modes = min(orders, key=lambda order: angles(own, order).max())
    maps[pair] = [*own, *slopes(together, pair), *modes]
    misses[pair] = [angles(own, guess).max() for guess in (slopes(together, pair), modes)]
misses = pd.DataFrame(misses, index=["one map", "two modes"]).T
recovered = (misses["two modes"] < 30) & (misses["two modes"] < misses["one map"])
print("Degrees by which the worse-matched cell is missed:", misses.round(), sep="\n")

# %% [markdown]
# Here is the pair for which the modes gain most over one map. The upper row has the measured rates
# at each velocity, with no model; blank cells were seldom visited. The lower row has the fitted
# planes. If the cells were recovered, the last two planes look like the first two. The paper
# shows such maps for position too: `rate_maps(data, "position")` gives those.

# %%
pair = (misses["one map"] - misses["two modes"]).idxmax()
figure, axes = plt.subplots(2, 5, figsize=(14, 5.2), sharex=True, sharey=True, layout="constrained")
for ax, unit, recording in zip(
    axes[0], [*pair.split("+"), pair], [data, data, merged], strict=False
):
    measured = nd.analysis.rate_maps(recording, "velocity", lag="150 ms")
    nd.plots.plot_rate_map(measured, unit, ax=ax)
for ax in axes[0, 3:]:
    ax.set_axis_off()

titles = ["cell a", "cell b", "a + b, Kalman", "a + b, mode for a", "a + b, mode for b"]
vx, vy = np.meshgrid(measured["x"].unique(), measured["y"].unique())
rates = [x * vx + y * vy for x, y in maps[pair]]
limit = np.abs(rates).max()
for ax, title, rate in zip(axes[1], titles, rates, strict=True):
    image = ax.pcolormesh(vx, vy, rate, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.set(title=title, xlabel="x velocity (cm/s)")
axes[1, 0].set_ylabel("y velocity (cm/s)")
figure.colorbar(image, ax=axes[1, -1], label="fitted change of rate (Hz)")

# %% [markdown]
# ## Did the claims hold?
#
# Before you read on: the sum of two linearly tuned cells is itself linearly tuned, and both cells
# fire all the time. Nothing obliges the modes, which all units share, to take turns between them.
# Our simulated units are just like that, and leave a switch little to gain: only real cells can
# speak for the paper. A miss on the stand-in recording does not refute what they saw in theirs.

# %%
mse, coverage = table["MSE (cm²)"], table.loc["our default", "coverage"]
baseline, seeds = mse["Kalman"], mse.filter(like="plain EM")
mixed = wins.query("n_pairs > 0")
clear = (mixed["win_share"] > 0.5) & (mixed["p_value"] < 0.05)
first, last = shares.mean(axis=1)[[0, 12]]

claims = [
    (
        "Switching by plain EM beats Kalman on pinball",
        seeds.median() < baseline,
        f"median {seeds.median():.2f} against {baseline:.2f} cm²",
    ),
    (
        "Switching with our defaults does",
        mse["our default"] < baseline,
        f"{mse['our default']:.2f} against {baseline:.2f} cm²",
    ),
    ("Its 95% band holds the hand nine times in ten", coverage >= 0.9, f"{coverage:.0%} of bins"),
    (
        "With merged units it wins at p < 0.05",
        clear.all(),
        f"in {clear.sum()} of {len(clear)} runs",
    ),
    (
        "Merging widens its lead, to p < 0.05",
        last > first and clear[mixed["n_pairs"] == 12].all(),
        f"it wins {first:.0f}% of trials with no pairs, and {last:.0f}% with 12",
    ),
    (
        "The modes recover most merged cells",
        recovered.mean() > 0.5,
        f"{recovered.sum()} of {len(recovered)} pairs",
    ),
]
print("Data:", source)
for claim, held, evidence in claims:
    print(f"{'Held' if held else 'Did not hold':13} {claim}: {evidence}")

plt.show()
