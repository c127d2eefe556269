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
# # 5. Population vector or Kalman filter?
#
# Sung-Phil Kim and Min-Ki Kim, of Korea University, compared the two in simulation. They found them
# alike when conditions are good, and the Kalman filter better when there is much noise, when there
# are few units, or when the preferred directions crowd to one side. We redo their four sweeps.
#
# Theirs was a simulation, and so is this. Units are cosine-tuned to the direction of a pursuit
# movement. We fit on 2.5 minutes of 50 ms bins, and take the mean error of direction over half a
# minute more. Their movement was a recorded one, and ours is simulated. Our units are also tuned
# less deeply than theirs, so compare shapes and not degrees.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import neo_decoders as nd

DECODERS = {"population_vector": "#999933", "velocity_kalman": "#56B4E9"}
print("Data: simulated")


def experiment(seed, snr=3, n_units=42, n_repetitions=100, spread=360):
    """Both decoders' error in degrees. `snr` is in dB, and `spread` in degrees."""
    block = nd.simulation.pursuit(
        tuned_to="direction", lag="0 ms", bin_size="50 ms", noise=10 ** (-snr / 20),
        n_units=n_units, n_repetitions=n_repetitions, spread=f"{spread} deg", random_state=seed,
    )  # fmt: skip
    data = nd.bin_block(block)

    # As in the paper, both decode direction alone. A central difference gives it in step with the
    # spikes; the default, backward one is half a bin late.
    step = np.gradient(data.position.magnitude, axis=0)
    direction = step / np.linalg.norm(step, axis=1, keepdims=True)
    train, test = data.replace(velocity=direction).split(5 / 6)

    scores = nd.compare(list(DECODERS), train, test=test, metrics=["angular_error"])
    p_value = nd.analysis.rayleigh_test(nd.simulation.ground_truth(block).preferred_directions)
    return dict(zip(scores["decoder"], scores["value"], strict=True)) | {"rayleigh_p": p_value}


def sweep(option, values, **others):
    """The mean over three simulated populations, for each value of one option."""
    settings = [{option: value} for value in values]
    runs = [each | experiment(seed, **each, **others) for each in settings for seed in range(3)]
    table = pd.DataFrame(runs).groupby(option).mean()
    print(table.to_string(float_format="{:.3g}".format))
    return table


# %% [markdown]
# ## Noise
#
# Gaussian noise is added to each unit's rate, before any spike is drawn. The Kalman filter knows
# that direction changes slowly, so it can average noise away. The population vector has one bin.

# %%
noise = sweep("snr", [-10, -3, 3, 10, 20, 30])

# %% [markdown]
# ## Number of units
#
# From here on the signal-to-noise ratio is 3 dB, the paper's value for this sweep.

# %%
units = sweep("n_units", [5, 10, 20, 42, 100, 200])

# %% [markdown]
# ## Repetitions
#
# The paper draws spikes many times from the same rates and averages the counts. That removes the
# Poisson noise, but not the noise in the rates, so the error has to level off. Remember that a real
# prosthesis gets one repetition.

# %%
repetitions = sweep("n_repetitions", [1, 3, 10, 30, 93, 300])

# %% [markdown]
# ## Uniformity of the preferred directions
#
# We squeeze the preferred directions into an ever smaller arc. The Rayleigh test's p-value falls as
# they crowd together.

# %%
uniformity = sweep("spread", [45, 90, 135, 180, 270, 360])

# %%
panels = [
    (noise, "signal-to-noise ratio (dB)", "linear"),
    (units, "units", "log"),
    (repetitions, "repetitions", "log"),
    (uniformity.set_index("rayleigh_p"), "Rayleigh p-value (1 is uniform)", "log"),
]
figure, axes = plt.subplots(2, 2, figsize=(8, 6), sharey=True, layout="constrained")
for ax, (table, label, scale) in zip(axes.flat, panels, strict=True):
    for name, color in DECODERS.items():
        ax.plot(table[name], "o-", color=color, label=name)
    ax.set(xlabel=label, xscale=scale, ylim=(0, 90))
axes[0, 0].legend(frameon=False)
figure.supylabel("error of direction (degrees; chance is 90)", fontsize="medium")

# %% [markdown]
# ## Everything at its best
#
# The paper concludes that the two are similar with little noise, many units and uniform directions.
# No sweep has all three at once, so here they are.

# %%
best = sweep("n_units", [200], snr=30)

# %% [markdown]
# ## Did the claims hold?
#
# The paper says "similar" and "better" without a number. We call errors within 2° of each other
# alike, and anything more a lead. Crowded directions must add to the lead that the Kalman filter
# has with uniform ones, or we would only be measuring the noise again.

# %%
ALIKE = 2  # degrees


def lead(table):
    return table["population_vector"] - table["velocity_kalman"]


def evidence(table, value):
    vector, kalman = table.loc[value, list(DECODERS)]
    return f"population vector {vector:.1f}°, Kalman {kalman:.1f}°"


falls = pd.concat([noise.diff(), units.diff()])[list(DECODERS)].dropna().lt(0).all(axis=1)
left = (repetitions.loc[93] - repetitions.loc[300])[list(DECODERS)].abs().max()
uniform = lead(uniformity)[360]

claims = [
    ("Less noise and more units lower both errors", falls.all(), f"at {falls.mean():.0%} of steps"),
    ("With little noise (30 dB) they are alike", abs(lead(noise)[30]) < ALIKE, evidence(noise, 30)),
    ("With much (-10 dB) Kalman leads", lead(noise)[-10] > ALIKE, evidence(noise, -10)),
    ("With 200 units they are alike", abs(lead(units)[200]) < ALIKE, evidence(units, 200)),
    ("With 5 units Kalman leads", lead(units)[5] > ALIKE, evidence(units, 5)),
    ("The error is level by 93 repetitions", left < ALIKE, f"300 change it by {left:.1f}°"),
    ("With uniform directions they are alike", abs(uniform) < ALIKE, evidence(uniformity, 360)),
    (
        "Directions within 90° widen Kalman's lead",
        lead(uniformity)[90] > uniform + ALIKE,
        evidence(uniformity, 90),
    ),
    (
        "With everything at its best they are alike",
        abs(lead(best)[200]) < ALIKE,
        evidence(best, 200),
    ),
]
for claim, held, figures in claims:
    print(f"{'Held' if held else 'Did not hold':13} {claim}: {figures}")

plt.show()

# %% [markdown]
# Look again at the row for 180°. Such a population fails the Rayleigh test, and yet it does not
# bias the population vector, because a unit says as much by falling silent as its opposite would by
# firing. The test tells you that directions are uneven, and not whether that will hurt.
