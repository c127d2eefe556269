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
# # 7. Write, test and install a plugin
#
# A plugin is a small Python package that gives `neo_decoders` another decoder. Once it is
# installed, the library and the command treat it like their own. We will write one, test it, and
# install it into a temporary folder, so that your environment stays as it is.
#
# You need pip and pytest. pip fetches the build tool hatchling, unless you have it already.

# %%
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

scratch = tempfile.TemporaryDirectory()
project, site = Path(scratch.name, "project"), Path(scratch.name, "site")
project.mkdir()


def python(*arguments):
    """Run a new Python that also sees what is installed in `site`."""
    search = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=scratch.name, env=os.environ | {"PYTHONPATH": search}, capture_output=True, text=True,
    )  # fmt: skip
    if done.returncode:
        raise RuntimeError(done.stdout + done.stderr)
    return done.stdout


# %% [markdown]
# ## Write
#
# Our decoder keeps a leaky average of each unit's counts, and regresses the movement on that.
#
# - Parameters are annotated fields. Declare `lag`, and the base class applies it for you.
# - `learn` puts the model in attributes that end in `_`. Those are what gets saved.
# - `begin` makes the memory for a new stretch, and `advance` decodes the next bins with it: a whole
#   recording offline, or one bin live.
#
# Binning, matching units, missing counts, saving and streaming all come from the base class.

# %%
(project / "leaky_regression.py").write_text('''
import numpy as np

import neo_decoders as nd


class LeakyRegression(nd.Decoder):
    """Least squares from leaky averages of the counts to position and velocity."""

    name = "leaky_regression"

    lag: str = "0 ms"
    leak: float = 0.3

    def learn(self, training):
        usable = training.usable  # the bins with both counts and movement
        self.mean_counts_ = training.counts[usable].mean(axis=0)
        counts = np.where(training.observed[:, None], training.counts, self.mean_counts_)
        stretches = np.split(counts, np.cumsum(training.lengths)[:-1])
        averages = np.vstack([self.average(stretch, self.begin()) for stretch in stretches])
        state = training.state()[usable]
        self.mean_state_ = state.mean(axis=0)
        self.weights_ = np.linalg.lstsq(averages[usable], state - self.mean_state_)[0]

    def begin(self):
        return np.zeros_like(self.mean_counts_)

    def advance(self, counts, memory):
        return nd.Estimate(self.mean_state_ + self.average(counts, memory) @ self.weights_)

    def average(self, counts, memory):
        averages = counts - self.mean_counts_
        for row in averages:
            memory += self.leak * (row - memory)  # in place, for the next call to carry on
            row[:] = memory
        return averages


@nd.hookimpl
def register_decoders():
    return [LeakyRegression]
''')

# %% [markdown]
# ## Test
#
# `check_decoder` is the suite that the built-in decoders pass. It checks that yours is causal, that
# it gives the same live as offline, that it survives saving, and that it copes with bad input.
#
# To see it bite, the second test plants a classic mistake: memory that is lost between calls. That
# decoder would score well offline, and fail on the rig.

# %%
(project / "test_leaky_regression.py").write_text("""
import pytest
from leaky_regression import LeakyRegression

from neo_decoders.testing import check_decoder


def test_conforms():
    check_decoder(LeakyRegression())


def test_lost_memory_is_caught():
    class Forgetful(LeakyRegression):
        def advance(self, counts, memory):
            return super().advance(counts, memory.copy())

    with pytest.raises(AssertionError, match="steps_like_it_decodes"):
        check_decoder(Forgetful(), checks=["steps_like_it_decodes"])
""")
test_report = python("-m", "pytest", "--quiet", project)
print(test_report)

# %% [markdown]
# ## Install
#
# The entry point in the group `neo_decoders` is all that ties the package to the library. For daily
# use you would run `pip install -e .` in the project; `--target` is what keeps this one temporary.

# %%
(project / "pyproject.toml").write_text("""
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "leaky-regression"
version = "0.1.0"
dependencies = ["neo-decoders"]

[project.entry-points.neo_decoders]
leaky = "leaky_regression"

[tool.hatch.build.targets.wheel]
only-include = ["leaky_regression.py"]
""")
offline = ["--no-index", "--no-build-isolation"] if importlib.util.find_spec("hatchling") else []
python("-m", "pip", "install", "--target", site, "--no-deps", "--no-cache-dir", *offline, project)
print("Installed:", *sorted(path.name for path in site.glob("leaky*")))

# %% [markdown]
# ## Use
#
# Plugins are looked for once in each process, so restart Python after installing one. The command
# `neo-decoders plugins` lists them, with the error of any that failed to load.

# %%
plugins = json.loads(python("-m", "neo_decoders", "plugins", "--json"))["plugins"]
[ours] = [plugin for plugin in plugins if plugin["name"] == "leaky"]
print(ours)

# %% [markdown]
# From now on its name is enough. Let it meet two built-in decoders, on simulated data.

# %%
comparison = python(
    "-c",
    """
import neo_decoders as nd

data = nd.simulation.pinball(duration="120 s", bin_size="50 ms")
table = nd.compare(["leaky_regression", "optimal_linear", "kalman"], data, metrics=["r2"])
velocity = table.query("variable == 'velocity' and axis == 'all'")
print(velocity.groupby("decoder")["value"].mean().to_json())
""",
)
r2 = json.loads(comparison)
print("Data: simulated. Cross-validated R² of velocity:")
for name, value in r2.items():
    print(f"{name:18}{value:.2f}")

scratch.cleanup()

# %% [markdown]
# That removed the plugin again. For one to keep, copy `plugins/template`. Plugins can also add file
# readers and metrics: see [Plugins](../docs/plugins.md).
