"""Files laid out as FALCON's give the bins of the benchmark's own loader."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

pynwb = pytest.importorskip("pynwb")

from pynwb.behavior import BehavioralTimeSeries  # noqa: E402

import neo_decoders as nd  # noqa: E402
from support.nwb import new_file, save  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::UserWarning:neo_decoders")

N_BINS = 300
PATH = np.column_stack([np.sin(np.arange(N_BINS) / 9), np.cos(np.arange(N_BINS) / 14)])
PER_BIN = np.gradient(PATH, axis=0)
MASK = np.arange(N_BINS) % 50 > 9


def series(name, values, unit="AU", **clock):
    return pynwb.TimeSeries(name=name, data=values, unit=unit, **clock)


def container(name, values, names, unit, stamps):
    pairs = zip(names, values.T, strict=True)
    return BehavioralTimeSeries([series(*p, unit, timestamps=stamps) for p in pairs], name=name)


def file_with(parts, first, last, **observed):
    """Spikes fall on whole milliseconds, so one in twenty lies on the edge of a bin."""
    content, rng = new_file(), np.random.default_rng(0)
    for _ in range(3):
        ticks = np.unique(rng.integers(round(1000 * first), round(1000 * last) + 1, 900))
        content.add_unit(spike_times=(ticks + 7013) / 1000 - 7.013, **observed)
    for part in parts:
        content.add_acquisition(part)
    return content


def m1():
    stamps = (np.arange(500, 500 + N_BINS) / 50).round(4)
    emg = container("preprocessed_emg", np.abs(PATH), ["TRI", "APL"], "mV", stamps)
    mask = series("eval_mask", MASK, "bool", timestamps=stamps)
    content = file_with([emg, mask], *stamps[[0, -1]], obs_intervals=[stamps[[0, -1]]])
    content.add_trial(10.2, 11.0)
    return content, stamps, np.abs(PATH)[:, ::-1]


def m2():
    starts = [0, 1.987, 3.989]  # the second trial begins within the last bin of the first
    runs = [start + 0.02 * np.arange(100) for start in starts]
    stamps, names = np.concatenate(runs), ["index", "mrs"]
    parts = [
        container("finger_pos", PATH, names, "AU", stamps),
        container("finger_vel", PER_BIN, names, "AU", stamps),
        series("eval_mask", MASK, "bool", timestamps=stamps),
    ]
    content = file_with(parts, 0, 6.1, obs_intervals=[[run[0], run[-1] + 0.02] for run in runs])
    for run in runs:
        content.add_trial(run[0], run[-1] + 0.015)
    return content, stamps + 0.02, PER_BIN


def h1():
    values = {"OpenLoopKinematics": PATH, "OpenLoopKinematicsVelocity": PER_BIN, "eval_mask": MASK}
    values["TrialNum"] = np.arange(N_BINS) // 100
    parts = [series(name, each, "arbitrary", rate=0.02) for name, each in values.items()]
    return file_with(parts, -0.02, 5.98), np.arange(N_BINS) * 0.02, PER_BIN


@pytest.fixture(scope="module", params=[m1, m2, h1])
def task(request, tmp_path_factory):
    content, ends, outputs = request.param()
    path = save(content, tmp_path_factory.mktemp("falcon") / "a.nwb")
    data = nd.bin_block(nd.read(path), "20 ms", epochs="eval_mask")
    return request.param.__name__, path, data, ends, outputs


def outputs_of(data):
    """As the benchmark has them: muscles, or velocity per bin."""
    return np.asarray(data.behaviour["emg"] if data.behaviour else data.velocity * 0.02)


def test_each_row_of_the_file_is_one_bin_at_its_true_time(task):
    _, path, data, ends, outputs = task
    assert_allclose(data.times.magnitude + 0.02, ends, atol=1e-9)
    assert_allclose(outputs_of(data), outputs, atol=1e-12)
    assert_array_equal(data.epochs == "evaluated", MASK)
    with pynwb.NWBHDF5IO(str(path), "r") as source:
        times = source.read().units["spike_times"][0]
    edges = np.column_stack([np.maximum(ends - 0.02, np.r_[-1, ends[:-1]]), ends])
    fewest, most = (
        np.diff(np.searchsorted(times, np.add(edges, [m, -m]))).ravel() for m in (1e-6, -1e-6)
    )
    assert ((fewest <= data.counts[:, 0]) & (data.counts[:, 0] <= most)).all()


def test_the_benchmarks_own_loader_gives_the_same_bins(task):
    loaders = pytest.importorskip("falcon_challenge.dataloaders")
    name, path, data, _, _ = task
    counts, outputs, _, mask = loaders.load_nwb(path, loaders.FalconTask[name])
    assert_array_equal(data.counts, counts)
    assert_allclose(outputs_of(data), outputs, atol=1e-12)
    assert_array_equal(data.epochs == "evaluated", mask)
