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
# # 4. Epochs: is holding still different from moving?
#
# A report on switching Kalman filters, with recordings of Stanford's Neural Prosthetic Systems
# Laboratory, cuts each reach into epochs and gives each its own filter. It finds that movement and
# hold use different neural subspaces, that switching calms the cursor during the hold, and that few
# channels change their preferred direction. We ask the same of other data.
#
# With the [public recordings](../docs/data.md), that is the outward reaches of Stevenson et al.
# (2011). Without them it is a simulation with 30° planted between movement and hold. That checks
# the methods, and cannot tell us anything about the brain.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.io import loadmat

import neo_decoders as nd

if recordings := os.environ.get("NEO_DECODERS_DATA"):
    source, window, hold = "real, Stevenson et al. (2011)", "3 cm", None
    path = Path(recordings, "center-out", "StevensonV2.mat")
    block = nd.read(
        path, counts="spikes", times="time", position="handPos[0:2]", velocity="handVel[0:2]",
        length_unit="m", offset="0.0155m,0.3014m",
        trials="startBins", first_bin=1, targets="targets[0:2]",
    )  # fmt: skip
    data = nd.bin_block(block)

    # The file has only the trials' starts. A reach ends when its outer target goes off. Without
    # that knowledge, epoch_analysis(data, window="auto") finds the reaches from the movement.
    shown = np.linalg.norm(loadmat(path)["target"], axis=0) > 0.05
    ends, starts = np.flatnonzero(shown[:-1] & ~shown[1:]) + 1, data.trials[:-1, 0]
    reaches = np.column_stack([starts, ends[np.searchsorted(ends, starts, side="right")]])
    data = data.replace(trials=reaches, targets=data.targets[:-1])
else:
    source, window, hold = "simulated", "2.5 cm", "500 ms"
    data = nd.bin_block(nd.simulation.center_out(n_units=96, n_trials=240, bin_size="50 ms"))
print(f"Data: {source}", data, sep="\n")

# %% [markdown]
# ## Labels
#
# A rule gives the labels.
# Movement is *fast* above a quarter of the trial's peak speed, and otherwise *slow*. The *hold* is
# the final stay in the window around the target, and *dial-in* is any dithering in and out before
# it. Always look at the labels: a wrong window spoils everything that follows.

# %%
data = nd.label_epochs(data, window=window, hold=hold)
nd.plots.plot_epochs(data, duration="10 s")

# %% [markdown]
# One call does the rest, with ten folds of whole trials, as in the report. It may warn of units
# that hardly fire, and of too little dial-in to fit: a real hand seldom dithers.

# %%
result = nd.analysis.epoch_analysis(data, lag="100 ms", n_folds=10)
print(result.epochs.round(2).to_string(index=False))

# %% [markdown]
# ## Principal angles
#
# How far are the top principal components of the hold from those of movement? Noise alone gives an
# angle above zero, so read it beside three baselines, which the report does not have. The *floor*
# compares two halves of the same epoch, and *chance* compares random subspaces. *Shuffle* moves
# each unit in time by its own amount: all that is left is that some units are busier than others.

# %%
subspaces = result.subspaces.query("epoch == 'hold' and reference == 'move'")
angles = subspaces.query("metric == 'smallest_angle'").set_index("n_components")
print(angles.loc[[1, 2, 5, 10, 20], ["value", "floor", "floor_high", "chance", "shuffle"]].round())
print("The report: about 30° with 5 components, and small by 20.")

# %% [markdown]
# Shuffled units come as close as real ones, so the raw subspaces are mostly those of the busy
# units. The field's usual preparation takes that away: smooth the rates, average the trials to each
# target, and scale each unit by its range. The report used raw counts.

# %%
usual = {"smoothing": "30 ms", "average": True, "soft_normalise": True}
prepared = nd.analysis.compare_subspaces(data, ["move", "hold"], lag="100 ms", **usual)
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
nd.plots.plot_subspaces(result.subspaces, metric="alignment", ax=left).set_ylabel("alignment, raw")
nd.plots.plot_subspaces(prepared, metric="alignment", ax=right).set_ylabel("alignment, prepared")

# %% [markdown]
# ## Telling the epoch by reconstruction error
#
# The report plots each bin's distance from the two subspaces, and suggests that a classifier could
# use them. It does not try one; we do, on held-out trials. An accuracy must beat the majority rate,
# which always naming the commonest epoch would reach. `reconstruction` tells only move from hold.

# %%
nd.plots.plot_reconstruction_errors(result.reconstruction)
accuracy = result.accuracy.set_index("classifier")
print(accuracy.round(2))

# %% [markdown]
# ## Switching, and the d-ratio
#
# The d-ratio is the length of the decoded cursor's path, over the hand's. Above 1 it jitters.
#
# The report switched by the true labels, which no prosthesis has: take `labels` as an upper bound.
# `inferred` and `soft` work the epoch out from the spikes. All are reset to the true state at each
# trial's start, as in the report. The switching filters give any time between trials a model of its
# own, `unlabelled`. To compare like with like, `one model` is not fitted to that time either.

# %%
velocity = result.metrics.query("variable == 'velocity'")
d_ratio = velocity.query("metric == 'd_ratio'").pivot(
    index="decoder", columns="epoch", values="value"
)
r2 = velocity.query("metric == 'r2' and epoch == 'all'").set_index("decoder")["value"]
print(d_ratio[["slow-move", "fast-move", "hold"]].add_prefix("d ").assign(velocity_r2=r2).round(2))

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
nd.plots.plot_epoch_metrics(result.metrics, folds=result.fold_metrics, ax=left)
nd.plots.plot_epoch_confusion(result.confusion, ax=right)

# %% [markdown]
# ## Preferred directions
#
# Does a unit prefer the same direction in each epoch? As in the report, we keep the units whose
# steady-state Kalman gain passes a threshold in all three epochs. Its threshold of 0.33 depends on
# its units and bins, so we take the median gain instead. The gain for each spike is highest in
# quiet units, and the hand barely moves in a hold, so these directions are noisy. A difference
# counts only if it survives a bootstrap over trials.

# %%
epochs, gain = ["slow-move", "fast-move", "hold"], result.preferred_directions["gain"].median()
directions, differences = nd.analysis.compare_tuning(
    data, epochs, lag="100 ms", gain_threshold=gain
)
selected = differences.query("selected")
changes = (
    selected.assign(changed=selected["p_corrected"] < 0.05)
    .groupby(["a", "b"])
    .agg(units=("changed", "size"), changed=("changed", "sum"), degrees=("difference", "median"))
)
print(changes.round())

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
nd.plots.plot_preferred_directions(directions, ax=left)
nd.plots.plot_tuning_differences(differences, cumulative=True, ax=right)

# %% [markdown]
# ## Where else we differ
#
# - The report has 15 ms bins, and names no lag. We have 50 ms bins, and a lag of 100 ms.
# - It smooths the hand's position before differencing it. Our recordings come with a smooth
#   velocity. For one that does not, call `nd.analysis.smooth_position(data, "30 ms")` first.
# - It takes direction errors from closed-loop sessions. Ours are from the same offline reaches.
# - It does not say how it tested for changes of direction. We correct for the number of units.
#
# ## Did the claims hold?
#
# The report also finds a gain in dial-in, which we have too few bins to test.

# %%
five, twenty = angles.loc[5], angles.loc[20]
one, told, inferred = d_ratio.loc[["one model", "labels", "inferred"], "hold"]
right, majority = accuracy.loc["reconstruction", ["accuracy", "majority_rate"]]
changed = (changes["changed"] / changes["units"]).max()

claims = [
    (
        "Hold and movement span different subspaces",
        five["value"] > max(five["floor_high"], five["shuffle_high"]),
        f"{five['value']:.0f}° with 5 components, where noise reaches {five['floor_high']:.0f}° "
        f"and shuffled units {five['shuffle_high']:.0f}°",
    ),
    (
        "Reconstruction errors tell movement from hold",
        right > majority + 0.05,
        f"{right:.0%} of bins are right, and the majority rate is {majority:.0%}",
    ),
    (
        "With 20 components the difference is gone",
        twenty["value"] <= twenty["floor_high"],
        f"{twenty['value']:.0f}°, where noise reaches {twenty['floor_high']:.0f}°",
    ),
    (
        "Switching by the true labels calms the hold",
        abs(told - 1) < abs(one - 1),
        f"d-ratio {told:.2f} against {one:.2f}",
    ),
    (
        "Most units show no change of direction",
        changed < 0.5,
        f"at most {changed:.0%} change between any two epochs",
    ),
]
print("Data:", source)
for claim, held, evidence in claims:
    print(f"{'Held' if held else 'Did not hold':13} {claim}: {evidence}")
print(f"Beyond the report: with the epoch inferred, the hold's d-ratio is {inferred:.2f}.")

plt.show()
