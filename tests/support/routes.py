"""One made-up recording, handed to the library in each of the ways that users have.

Each route is written with the other library's own calls, and returns what `bin_block` takes.
"""

from dataclasses import dataclass

import neo
import numpy as np
import pandas as pd
import pytest
import quantities as pq
from scipy.io import savemat

import neo_decoders as nd
from neo_decoders import interop
from support.segments import segment, signal, stamped, train

UNITS = {"counts": "dimensionless", "rates": "Hz", "features": "uV**2"}
IDS = ["unit1", "unit2", "unit3"]


@dataclass
class Rows:
    """A recording that came binned. `stamps` are `times` with jitter, and NaN is unobserved."""

    step: float
    lengths: list
    times: np.ndarray
    stamps: np.ndarray
    kind: str
    neural: np.ndarray
    position: np.ndarray
    heading: np.ndarray
    angle_unit: str

    @property
    def stretches(self):
        return np.split(np.arange(len(self.times)), np.cumsum(self.lengths)[:-1])

    @property
    def units(self):
        return {"length_unit": "cm", "unit_of": {"heading": self.angle_unit}}


@dataclass
class Spiking:
    """Spike times, a tracker that has NaN frames, and (n, 2) trials."""

    spikes: list
    duration: float
    times: np.ndarray
    position: np.ndarray
    trials: np.ndarray


def masked(values):
    """NaN as a mask, over numbers that would show if they were used."""
    return np.ma.array(np.nan_to_num(values, nan=999), mask=np.isnan(values))


def arrays(rows, folder):
    return nd.Binned.from_arrays(
        masked(rows.neural) * pq.Quantity(1, UNITS[rows.kind]),
        bin_size=rows.step * pq.s,
        lengths=rows.lengths,
        unit_ids=IDS,
        position=masked(rows.position) * pq.cm,
        behaviour={"heading": pq.Quantity(rows.heading, rows.angle_unit)},
    )


def block(rows, folder):
    made = neo.Block()
    for own in rows.stretches:
        clock, ids = {"rate": 1 / rows.step, "start": rows.times[own[0]]}, {"unit_ids": IDS}
        heading = stamped(rows.stamps[own], rows.heading[own], "heading", rows.angle_unit)
        heading.annotate(role="behaviour")
        units = UNITS[rows.kind]
        neural = signal(rows.neural[own], "counts", units=units, array_annotations=ids, **clock)
        made.segments.append(
            segment(neural, stamped(rows.stamps[own], rows.position[own]), heading)
        )
    return made


def nix(rows, folder):
    pytest.importorskip("nixio")
    with neo.io.NixIO(str(folder / "a.nix"), "ow") as file:
        file.write_block(block(rows, folder))
    return nd.read(folder / "a.nix")


def _named_arrays(rows, path, save):
    save(path, {"t": rows.stamps, "n": rows.neural, "xy": rows.position, "a": rows.heading})
    names = {rows.kind: "n", "times": "t", "position": "xy", "behaviour": {"heading": "a"}}
    return nd.read(path, **names, **rows.units)


def _savez(path, contents):
    np.savez(path, **contents)


def matlab(rows, folder):
    return _named_arrays(rows, folder / "a.mat", savemat)


def npz(rows, folder):
    return _named_arrays(rows, folder / "a.npz", _savez)


def _table(rows):
    values = np.c_[rows.neural, rows.position, rows.heading]
    return pd.DataFrame(values, pd.Index(rows.stamps, name="time"), [*IDS, "x", "y", "heading"])


def csv(rows, folder):
    _table(rows).to_csv(folder / "a.csv")
    names = {rows.kind: "unit*", "times": "time", "position": "x,y", "behaviour": "heading"}
    return nd.read(folder / "a.csv", **names, **rows.units)


def pandas(rows, folder):
    return interop.from_pandas(_table(rows), behaviour="heading", kind=rows.kind, **rows.units)


def xarray(rows, folder):
    xr = pytest.importorskip("xarray")
    parts = {
        "counts": (("unit", "time"), rows.neural.T, {"units": UNITS[rows.kind]}),
        "position": (("time", "axis"), rows.position, {"units": "cm"}),
        "heading": ("time", rows.heading, {"units": rows.angle_unit}),
    }
    dataset = xr.Dataset(parts, {"time": pd.to_timedelta(rows.stamps, unit="s"), "unit": IDS})
    return interop.from_xarray(dataset, behaviour=["heading"])


def pynapple(rows, folder):
    nap = pytest.importorskip("pynapple")
    edges = [(rows.times[own[0]], rows.times[own[-1]] + rows.step) for own in rows.stretches]
    clock = {
        "t": rows.stamps + rows.step / 2,
        "time_support": nap.IntervalSet(*np.transpose(edges)),
    }
    return interop.from_pynapple(
        nap.TsdFrame(d=rows.neural, columns=IDS, **clock),
        nap.TsdFrame(d=rows.position, **clock),
        behaviour={"heading": nap.Tsd(d=rows.heading, **clock)},
        kind=rows.kind,
        **rows.units,
    )


def mne(rows, folder):
    library, table = pytest.importorskip("mne"), _table(rows)
    info = library.create_info(list(table.columns), 1 / rows.step, "misc")
    parts = [library.io.RawArray(table.values[own].T, info, verbose=0) for own in rows.stretches]
    raw = library.concatenate_raws(parts, verbose=0)
    return interop.from_mne(raw, position="x,y", behaviour="heading", kind=rows.kind, **rows.units)


def _nwb_file(series):
    pynwb = pytest.importorskip("pynwb")
    from support.nwb import new_file

    content = new_file()
    for name, (times, values, unit) in series.items():
        content.add_acquisition(
            pynwb.TimeSeries(name=name, data=values, timestamps=times, unit=unit)
        )
    return content


def _read_nwb(content, folder, **options):
    from support.nwb import save

    return nd.read(save(content, folder / "a.nwb"), position="hand", **options)


def nwb(rows, folder):
    series = {
        "n": (rows.stamps, rows.neural, UNITS[rows.kind]),
        "hand": (rows.stamps, rows.position, "cm"),
        "heading": (rows.stamps, rows.heading, rows.angle_unit),
    }
    return _read_nwb(_nwb_file(series), folder, behaviour="heading", **{rows.kind: "n"})


OF_ROWS = [arrays, block, matlab, npz, csv, nwb, nix, mne, pynapple, pandas, xarray]


def spiking_block(made, folder):
    trains = [
        train(times, name, made.duration) for name, times in zip(IDS, made.spikes, strict=True)
    ]
    trials = neo.Epoch(made.trials[:, 0] * pq.s, np.diff(made.trials)[:, 0] * pq.s, name="trials")
    whole = neo.Block()
    whole.segments.append(segment(*trains, stamped(made.times, made.position), trials))
    return whole


def _spike_rows(made):
    return np.concatenate(made.spikes), np.repeat([1, 2, 3], [len(each) for each in made.spikes])


def _spiking_arrays(made, path, save):
    spikes, ids = _spike_rows(made)
    behaviour = {"times": made.times, "position": made.position, "trials": made.trials}
    save(path, {"spikes": spikes, "unit_ids": ids, "length_unit": "cm"} | behaviour)
    return nd.read(path)


def spiking_matlab(made, folder):
    return _spiking_arrays(made, folder / "a.mat", savemat)


def spiking_npz(made, folder):
    return _spiking_arrays(made, folder / "a.npz", _savez)


def spiking_csv(made, folder):
    tables = {
        "spikes": pd.DataFrame(dict(zip(["time", "unit"], _spike_rows(made), strict=True))),
        "hand": pd.DataFrame(np.c_[made.times, made.position], columns=["time", "x_cm", "y_cm"]),
        "trials": pd.DataFrame(made.trials, columns=["start", "stop"]),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    others = {"behaviour_file": folder / "hand.csv", "trials_file": folder / "trials.csv"}
    return nd.read(folder / "spikes.csv", **others)


def spiking_nwb(made, folder):
    content = _nwb_file({"hand": (made.times, made.position, "cm")})
    for times in made.spikes:
        content.add_unit(spike_times=times)
    for start, stop in made.trials:
        content.add_trial(start, stop)
    return _read_nwb(content, folder)


def spiking_pynapple(made, folder):
    nap = pytest.importorskip("pynapple")
    spikes = nap.TsGroup(dict(enumerate(map(nap.Ts, made.spikes))))
    position, trials = nap.TsdFrame(made.times, made.position), nap.IntervalSet(*made.trials.T)
    return interop.from_pynapple(spikes, position, trials=trials, length_unit="cm")


def spiking_sorting(made, folder):
    si = pytest.importorskip("spikeinterface.core")
    frames = {
        name: np.round(t * 30_000).astype(int) for name, t in zip(IDS, made.spikes, strict=True)
    }
    sorting, hand = (
        si.NumpySorting.from_unit_dict(frames, 30_000),
        stamped(made.times, made.position),
    )
    return interop.from_spikeinterface(sorting, hand, trials=made.trials * pq.s)


OF_SPIKES = [
    *(spiking_block, spiking_matlab, spiking_npz, spiking_csv, spiking_nwb),
    *(spiking_pynapple, spiking_sorting),
]
