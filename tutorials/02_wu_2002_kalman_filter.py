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
# # 2. The Kalman filter of Wu et al. (2002)
#
# Wu, Black, Gao, Bienenstock, Serruya, Shaikhouni and Donoghue, *Neural decoding of cursor motion
# using a Kalman filter* (NIPS 2002), had a monkey hit one random target after another. They fitted
# on 3.5 minutes of 42 channels in 70 ms bins, and decoded one more minute. We redo their Table 1.
#
# With the [public recordings](../docs/data.md) we use a recording that matches theirs. Without
# them we simulate the task: then the pattern can be compared with the paper's, but not the numbers.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import neo_decoders as nd

if recordings := os.environ.get("NEO_DECODERS_DATA"):
    source = "real, the pinball recording"
    layout = {"counts": "rate", "position": "kin[:, 0:2]", "bin_size": "70 ms", "length_unit": "cm"}
    train = nd.bin_block(nd.read(Path(recordings, "pinball", "midterm_train.mat"), **layout))
    test = nd.bin_block(nd.read(Path(recordings, "pinball", "midterm_test.mat"), **layout))
else:
    source = "simulated, with spikes that lead by 140 ms"
    block = nd.simulation.pinball(duration="280 s", lag="140 ms", bin_size="70 ms")
    train, test = nd.bin_block(block).split(0.775)
print(f"Data: {source}", train, test, sep="\n")

# %% [markdown]
# ## Six decoders
#
# The filter's state is position, velocity and acceleration. The table tries four lags, then drops
# acceleration, and ends with the standard of the day: plain least squares on the last 1.4 s.

# %%
lags = [0, 70, 140, 210]
decoders = {f"lag {lag} ms": nd.get_decoder("kalman", lag=f"{lag} ms") for lag in lags}
decoders["no acceleration"] = nd.get_decoder("kalman", lag="140 ms", state=("position", "velocity"))
decoders["linear filter"] = nd.get_decoder("linear_filter", history="1.4 s", ridge=0)

published = pd.DataFrame(  # Wu et al. (2002), Table 1
    {
        "CC x": [0.768, 0.785, 0.815, 0.808, 0.817, 0.756],
        "CC y": [0.912, 0.932, 0.929, 0.891, 0.914, 0.915],
        "MSE": [7.09, 7.07, 6.28, 6.87, 6.60, 8.30],
    },
    index=list(decoders),
)

# %% [markdown]
# ## Ours beside theirs
#
# CC is the correlation with the true position, and MSE the mean squared distance from it, in cm².
# One thing differs: the paper told its filter where the hand began, and ours starts from the
# training mean.

# %%
scores = nd.compare(decoders, train, test=test).query("variable == 'position'")
values = scores.pivot(index="decoder", columns=["metric", "axis"], values="value")
ours = values.loc[list(decoders), [("correlation", "x"), ("correlation", "y"), ("mse", "all")]]
ours.columns = published.columns
print(pd.concat({"ours": ours, "Wu et al. 2002": published}, axis=1).round(3).to_string())

# %%
_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
errors = pd.DataFrame({"ours": ours["MSE"], "Wu et al. 2002": published["MSE"]})
errors.plot.barh(ax=ax, color=["#0072B2", "#BBBBBB"], xlabel="position MSE (cm²)", ylabel="")
ax.set_title(f"Data: {source}")
ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
ax.invert_yaxis()

# %% [markdown]
# The paper's Figure 3 shows 20 s of the reconstruction. Ours adds the filter's 95% interval.

# %%
nd.plots.plot_traces(decoders["lag 140 ms"].fit(train).decode(test), test, duration="20 s")

# %% [markdown]
# ## Did the claims hold?
#
# The paper chose its lag by the test minute, which is a little generous. So we also let
# `lag="auto"` choose from the training data alone. And its linear filter had 840 weights an axis
# and no penalty, so we give ours a second try with the default ridge penalty.

# %%
mse = ours["MSE"]
best = min(lags, key=lambda lag: mse[f"lag {lag} ms"])
chosen = nd.get_decoder("kalman", lag="auto").fit(train).describe()["lag"]
penalised = nd.get_decoder("linear_filter", history="1.4 s").fit(train).decode(test)
ridge = nd.score(penalised, test, metrics=["mse"]).query("variable == 'position'")["value"].item()
kalman, plain, linear = mse[["lag 140 ms", "no acceleration", "linear filter"]]
x, y = ours.loc["lag 140 ms", ["CC x", "CC y"]]

claims = [
    ("The best lag is 140 ms", best == 140, f"{best} ms; from the training data, {chosen}"),
    ("Acceleration lowers the error", kalman < plain, f"{kalman:.2f} against {plain:.2f} cm²"),
    ("Kalman beats the linear filter", kalman < linear, f"{kalman:.2f} against {linear:.2f} cm²"),
    ("y is decoded better than x", y > x, f"CC {y:.3f} against {x:.3f}"),
]
print(f"Data: {source}")
for claim, held, evidence in claims:
    print(f"{'Held' if held else 'Did not hold':13} {claim}: {evidence}")
print(f"Beyond the paper: with a penalty, the linear filter's MSE is {ridge:.2f} cm².")

plt.show()

# %% [markdown]
# All of this rests on one minute of test data, in which a few tenths of a cm² could be luck. To
# choose a decoder for your own recording, leave out `test=`, and `nd.compare` cross-validates.
