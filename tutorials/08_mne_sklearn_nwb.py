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
# # 8. With NWB, scikit-learn, MNE and pynapple
#
# You have tools already, and need not leave them. We read an NWB file, tune a decoder with
# scikit-learn, average its output with MNE, pass it through pynapple, and write the result back
# to NWB.
#
# This needs the extras `mne`, `nwb` and `pynapple`. The recording is simulated.

# %%
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pynapple as nap
import pynwb
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import neo_decoders as nd
from neo_decoders.interop import (
    DecoderRegressor,
    RegressorDecoder,
    from_mne,
    from_pynapple,
    to_mne,
    to_pynapple,
)

scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
print("Data: simulated")

# %% [markdown]
# ## From NWB
#
# First we need a file such as a colleague might send. This cell is plain pynwb: units, the hand's
# position, and trials with their targets.

# %%
[segment] = nd.simulation.center_out(n_units=48, n_trials=192, angle=None).segments
[hand], [trials] = segment.filter(name="position"), segment.filter(name="trials")

nwb = pynwb.NWBFile("Simulated reaches", "tutorial", datetime(2020, 1, 1, tzinfo=UTC))
for spikes in segment.spiketrains:
    nwb.add_unit(spike_times=spikes.magnitude)
series = pynwb.behavior.SpatialSeries(
    name="hand_pos", data=hand.magnitude, unit="cm", rate=float(hand.sampling_rate)
)
nwb.create_processing_module("behavior", "The hand").add(series)
nwb.add_trial_column("target_pos", "The target, in cm")
targets = np.column_stack([trials.array_annotations[f"target_{a}"].magnitude for a in "xy"])
for start, duration, target in zip(trials.times, trials.durations, targets, strict=True):
    nwb.add_trial(start_time=float(start), stop_time=float(start + duration), target_pos=target)
with pynwb.NWBHDF5IO(folder / "reaches.nwb", "w") as file:
    file.write(nwb)

# %% [markdown]
# NWB says what is what, so reading needs no options.

# %%
data = nd.bin_block(nd.read(folder / "reaches.nwb"), "50 ms")
train, test = data.split(0.6)
print(data)

# %% [markdown]
# ## Our decoder in scikit-learn
#
# `DecoderRegressor` makes any decoder a regressor, here for a grid search over the lag. Rows are
# moments in time, so never shuffle them. `bins=` numbers the rows, so that nothing is learnt across
# the seam where a fold was cut out.

# %%
X, y = train.counts, train.position.magnitude
lags = {"decoder__lag": ["0 ms", "100 ms", "200 ms", "300 ms"]}
search = GridSearchCV(DecoderRegressor("kalman", bin_size="50 ms"), lags, cv=3)
search.fit(X, y, bins=np.arange(len(X)))
lag = search.best_params_["decoder__lag"]
print(f"Best lag: {lag}, with R² {search.best_score_:.2f}. The simulator's is 100 ms.")

# %% [markdown]
# ## Their regressor as our decoder
#
# `RegressorDecoder` goes the other way. It shows any regressor the recent counts, and the result
# can be compared, streamed and scored like the rest.

# %%
decoders = {
    "kalman": nd.get_decoder("kalman", lag=lag),
    "PCA and ridge": RegressorDecoder(make_pipeline(PCA(40, random_state=0), Ridge())),
}
scores = nd.compare(decoders, train, test=test, metrics=["r2"]).query("axis == 'all'")
print("R² on the test trials:")
print(scores.pivot(index="decoder", columns="variable", values="value").round(2))

# %% [markdown]
# ## To MNE, and back
#
# `to_mne` gives a `Raw` or, with `tmin` and `tmax`, `Epochs` around the trials' starts. Channels
# are in metres, as MNE expects, and a recording's targets come along as metadata. So MNE can pick
# the reaches to the right and to the left, and average them.

# %%
decoded = decoders["kalman"].fit(train).decode(test)
epochs = to_mne(decoded, truth=test, tmin="0 ms", tmax="900 ms")

_, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
sides = {"right": ("target_x > 0.05", "#0072B2"), "left": ("target_x < -0.05", "#D55E00")}
averages = {}
for side, (query, color) in sides.items():
    evoked = epochs[query].average(picks="misc")
    averages[side], true = evoked.get_data(["position_x", "true_position_x"])
    ax.plot(
        evoked.times, averages[side], color=color, label=f"decoded, {evoked.nave} to the {side}"
    )
    ax.plot(evoked.times, true, "--", color=color, label="hand")
ax.set(xlabel="time from the trial's start (s)", ylabel="mean x (m)")
ax.legend(frameon=False)

# %% [markdown]
# `from_mne` turns channels into features to decode from. With ECoG or EEG those would be band
# power. Here we send the counts through MNE and get them back.

# %%
back = nd.bin_block(from_mne(to_mne(train)))
print("The counts came back unchanged:", np.array_equal(back.counts, train.counts))

# %% [markdown]
# ## With pynapple
#
# pynapple reads the same file into its own objects. We keep two parts of the session, as you might
# to leave out a rest. Each interval becomes a stretch, and nothing is learnt across the gap.

# %%
session = nap.load_file(str(folder / "reaches.nwb"))
kept = nap.IntervalSet(start=[0, 80], end=[60, 140])
block = from_pynapple(session["units"], session["hand_pos"], time_support=kept, length_unit="cm")
print(nd.bin_block(block, "50 ms"))

# %% [markdown]
# A `TsGroup` can be decoded as it is. The estimate comes back as a `TsdFrame` for each variable,
# stamped at the bins' centres as pynapple's own counts are.

# %%
later = session["units"].restrict(nap.IntervalSet(140, 170))
estimate = to_pynapple(nd.get_decoder("kalman", lag=lag).fit(block).decode(later))["position"]
hand_x = session["hand_pos"].bin_average(0.05, later.time_support).values[:, 0]
print(f"Correlation with the hand's x: {np.corrcoef(estimate['x'].values, hand_x)[0, 1]:.2f}")
session.close()

# %% [markdown]
# ## Back to NWB
#
# The estimate goes into a file of its own, which your colleague can open without this library.

# %%
nd.write_decoded(decoded, folder / "decoded.nwb")
with pynwb.NWBHDF5IO(folder / "decoded.nwb") as file:
    module = file.read().processing["decoded"]
    print("In the file:", *module.data_interfaces)
    stored = module["position"].get_data_in_units()  # metres

scratch.cleanup()
plt.show()
