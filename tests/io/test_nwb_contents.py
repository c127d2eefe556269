"""Which of an NWB file's tables and series become what, from a path or from an open file."""

import io

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

pynwb = pytest.importorskip("pynwb")

import h5py  # noqa: E402
from pynwb.behavior import (  # noqa: E402
    BehavioralTimeSeries,
    CompassDirection,
    EyeTracking,
    Position,
    SpatialSeries,
)
from pynwb.ecephys import ElectricalSeries  # noqa: E402
from pynwb.misc import Units  # noqa: E402

import neo_decoders as nd  # noqa: E402
from neo_decoders.interop import from_nwb  # noqa: E402
from neo_decoders.io.nwb import READER  # noqa: E402
from support.notes import refuses, warns_of  # noqa: E402
from support.nwb import new_file, save  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::UserWarning:neo_decoders")

TIMES = np.arange(600) / 100
PATH = np.column_stack([np.sin(TIMES), np.cos(TIMES)])
SLOPE = np.column_stack([np.cos(TIMES), -np.sin(TIMES)])
SPIKES = np.arange(0.005, 6, 0.02)


def series(name, data=PATH, unit="cm", **fields):
    return pynwb.TimeSeries(name=name, data=data, unit=unit, **{"rate": 100.0} | fields)


def spatial(name, data=PATH[:, 0], unit="cm"):
    return SpatialSeries(name=name, data=data, unit=unit, rate=100.0, reference_frame="The desk.")


def holding(*parts, units=True):
    content = new_file()
    if units:
        content.add_unit(spike_times=SPIKES)
    content.create_processing_module("behavior", "Behaviour.").add(list(parts))
    return content


def spatials(*names):
    return [spatial(name, unit="degrees" if "eye" in name else "cm") for name in names]


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        (lambda: [Position(spatials("hand_x", "hand_y", "eye_x", "target_x"))], "hand_x hand_y"),
        (lambda: [Position(spatials("x", "y", "gazeX", "gazeY"))], "x y"),
        (lambda: [Position(spatials("cursorX", "cursorY", "handX", "handY"))], "handX handY"),
        (lambda: [Position(spatials("index", "thumb", "eye"))], "index thumb"),
        (lambda: [Position(spatials("pos_x", "pos_y", "vel_x", "vel_y"))], "pos_x pos_y"),
        (lambda: spatials("paw_y", "paw_x", "eye_x", "eye_y"), "paw_x paw_y"),
        (lambda: [series("pos", np.c_[PATH, PATH], description="x,y,tgt_x,tgt_y")], "x y"),
        (lambda: [series("pos", np.c_[PATH, PATH], description="x,y,travel,vx")], "x y travel"),
        (lambda: [Position(spatials("eye_x", "eye_y"))], None),
        (lambda: [EyeTracking(spatial("left", PATH), name="tracker")], None),
        (lambda: [CompassDirection(spatial("head", unit="radians"), name="compass")], None),
    ],
)
def test_eyes_and_targets_never_become_position(parts, expected):
    found = from_nwb(holding(*parts())).segments[0].filter(name="position")
    names = [" ".join(signal.array_annotations["channel_names"]) for signal in found]
    assert names == ([expected] if expected else [])


@pytest.mark.parametrize(
    ("stored", "unit", "actions"),
    [
        (SLOPE / 100, "a.u.", ["mended"]),
        (SLOPE, "a.u.", ["guessed"]),
        (SLOPE / 10, "mm", ["mended"]),
        (SLOPE, "cm/s", []),
    ],
)
def test_a_velocity_is_per_second_however_it_was_stored(stored, unit, actions):
    block = from_nwb(holding(series("hand_pos"), series("hand_vel", stored, unit)))
    assert_allclose(nd.bin_block(block, "10 ms").velocity.rescale("cm/s").magnitude, SLOPE)
    assert [note.action for note in nd.get_notes(block) if note.topic == "velocity_unit"] == actions


def test_any_series_becomes_a_variable_with_its_unit_and_channels(tmp_path):
    muscles = [series("biceps", PATH[:, 0], "mV"), series("triceps", PATH[:, 1], "volts")]
    heading = spatial("head", TIMES * 200 % 360, "degrees")
    content = holding(
        series("hand_pos"),
        series("grip", 2 * PATH, "newtons", conversion=0.5),
        BehavioralTimeSeries(muscles, name="muscles"),
        CompassDirection(heading),
    )
    sources = {"force": "grip", "emg": "muscles", "heading": "head"}
    path = save(content, tmp_path / "a.nwb")
    data = nd.bin_block(nd.read(path, behaviour=sources), "10 ms")
    assert [tuple(each) for each in data.variables.values()][2:] == [
        ("force", "N", ("force_0", "force_1"), None),
        ("emg", "mV", ("biceps", "triceps"), None),
        ("heading", "deg", ("heading",), 0),
    ]
    assert_allclose(data.behaviour["force"].magnitude, PATH)
    assert_allclose(data.behaviour["emg"].magnitude, PATH * [1, 1000])
    assert [*nd.bin_block(nd.read(path, behaviour="grip", position="none")).variables] == ["grip"]
    assert nd.bin_block(nd.read(path, position="head")).variables["position"].circular


@pytest.mark.parametrize(
    ("option", "unit", "kind", "factor"),
    [
        ("rates", "a.u.", "rates", 1),
        ("rates", "kHz", "rates", 1000),
        ("counts", "spikes/s", "rates", 1),
        ("features", "uV^2", "features", 1),
    ],
)
def test_rates_and_features_say_what_they_are_and_are_averaged(option, unit, kind, factor):
    content = holding(series("activity", np.abs(PATH), unit), units=False)
    data = nd.bin_block(from_nwb(content, **{option: "activity"}), "20 ms")
    assert (data.kind, data.features.unit) == (kind, "uV**2" * (kind == "features"))
    assert_allclose(data.counts, factor * np.abs(PATH).reshape(-1, 2, 2).mean(axis=1), rtol=1e-6)


def test_behaviour_that_outlasts_the_spikes_is_not_paired_with_silence():
    content = holding(series("hand_pos", np.tile(PATH, (3, 1)), starting_time=-6.0))
    with warns_of("unshared_time"):
        data = nd.bin_block(from_nwb(content), "100 ms")
    assert data.counts.ravel().tolist() == [5] * 58


def test_units_are_found_in_a_processing_module_and_chosen_among_several():
    content = holding(series("hand_pos"), units=False)
    module = content.create_processing_module("ecephys", "Sorted.")

    def add_table(name, times):
        module.add(Units(name=name, description="Sorted."))
        module[name].add_unit(spike_times=times)

    add_table("curated", SPIKES)
    block = from_nwb(content)
    assert len(block.segments[0].spiketrains[0]) == 300
    assert "units_table" in {note.topic for note in nd.get_notes(block)}
    add_table("automatic", SPIKES[::2])
    with refuses("units_table", "processing/ecephys/automatic", "processing/ecephys/curated"):
        from_nwb(content)
    assert len(from_nwb(content, units_table="automatic").segments[0].spiketrains[0]) == 150
    with refuses("units_table", "manual"):
        from_nwb(content, units_table="manual")


@pytest.mark.filterwarnings("ignore:An attribute")
@pytest.mark.parametrize(("numbers", "ids"), [((1, 1), ("0", "1")), ((1, 2), ("ch5#1", "ch5#2"))])
def test_unit_columns_neither_clash_with_neos_names_nor_make_ids_repeat(numbers, ids):
    content, clashing = new_file(), ("name", "units", "t_start", "sampling_rate", "file_origin")
    for name in (*clashing, "channel_id", "unit_id"):
        content.add_unit_column(name, "A column.")
    for number in numbers:
        cells = dict.fromkeys(clashing, "text")
        content.add_unit(spike_times=SPIKES, channel_id=5, unit_id=number, **cells)
    block = from_nwb(content)
    assert nd.bin_block(block).unit_ids == ids
    part = block.segments[0].spiketrains[0].time_slice(0 * pq.s, 1 * pq.s).rescale("ms")
    assert part.annotations["name_column"] == "text"


class Counting(io.FileIO):
    """A file that counts the bytes taken from it, as a server would."""

    n_bytes = 0

    def readinto(self, buffer):
        self.n_bytes += len(buffer)
        return super().readinto(buffer)


VOLTAGE = np.random.default_rng(0).integers(-99, 99, (180_000, 4), dtype=np.int16)


@pytest.fixture(scope="module")
def with_voltage(tmp_path_factory):
    content = holding(series("hand_pos"), series("grip", unit="N"))
    device = content.create_device(name="array")
    group = content.create_electrode_group("array", "An array.", "M1", device)
    for number in range(10, 14):
        content.add_electrode(id=number, group=group, location="M1")
    electrodes = content.create_electrode_table_region([3, 2, 1, 0], "All.")
    fields = {"data": VOLTAGE, "rate": 30_000.0}
    content.add_acquisition(
        ElectricalSeries(name="raw", electrodes=electrodes, conversion=2.5e-7, **fields)
    )
    content.add_acquisition(series("unlabelled_voltage", unit="uV", **fields))
    content.add_trial(1.0, 5.0)
    return save(content, tmp_path_factory.mktemp("nwb") / "a.nwb")


def test_a_streamed_file_gives_the_bins_of_its_path_and_keeps_its_voltage(with_voltage):
    with Counting(with_voltage) as stream, h5py.File(stream, "r") as file:
        with pynwb.NWBHDF5IO(file=file, mode="r") as source:
            content = source.read()
            block = nd.read(content, behaviour="grip")
            assert content.units["spike_times"][0][0] == SPIKES[0]  # it is still open
        assert 0 < stream.n_bytes < VOLTAGE.nbytes / 2
    found, expected = nd.bin_block(block), nd.bin_block(nd.read(with_voltage, behaviour="grip"))
    for name in ("counts", "position", "trials"):
        assert_array_equal(getattr(found, name), getattr(expected, name))
    assert_array_equal(found.behaviour["grip"], expected.behaviour["grip"])
    with pytest.raises(ValueError, match="has been closed"):
        from_nwb(content)
    with pytest.raises(ValueError, match="Give the NWBFile"):
        from_nwb(str(with_voltage))


def test_raw_voltage_is_read_in_chunks_after_the_block_is_made(with_voltage):
    [raw] = READER.read(with_voltage, raw=True).segments[0].annotations["raw_signals"]
    assert (raw.channel_names, raw.gains) == (["13", "12", "11", "10"], [2.5e-7] * 4)
    assert_array_equal(np.concatenate([values for values, _ in raw.chunks(50_000)]), VOLTAGE)
    data = nd.bin_block(nd.read(with_voltage, voltage="power", bin_size="100 ms"))
    assert (data.counts.shape, data.position.shape) == ((60, 4), (60, 2))


def test_voltage_gives_the_same_features_from_a_path_and_from_an_open_file(with_voltage):
    with pynwb.NWBHDF5IO(str(with_voltage), "r") as source:
        block = from_nwb(source.read(), voltage="power", behaviour="grip")
    found, expected = nd.bin_block(block), nd.bin_block(nd.read(with_voltage, voltage="power"))
    assert_array_equal(found.counts, expected.counts)
    assert list(found.variables) == ["position", "velocity", "grip"]


def test_samples_without_a_time_are_left_out_and_the_rest_are_kept():
    stamps = np.where(np.arange(600) % 100 == 55, np.nan, TIMES)
    with warns_of("untimed_samples") as notes:
        block = from_nwb(holding(series("hand_pos", rate=None, timestamps=stamps)))
    assert "6 samples" in notes[0].message
    found = nd.bin_block(block, "100 ms").position.magnitude
    assert_allclose(found, PATH.reshape(60, 10, 2).mean(axis=1), atol=1e-4)


@pytest.mark.parametrize(
    ("source", "columns"),
    [
        ("kin[:, 2:4]", [2, 3]),
        ("kin(:, 2)", [1]),
        ("/processing/behavior/kin/data", [0, 1, 2, 3]),
        ("emg*", [0, 1, 2]),
        ("emg2..emg10", [1, 2]),
    ],
)
def test_series_are_picked_as_the_arrays_of_other_formats_are(source, columns):
    values = np.c_[PATH, SLOPE]
    muscles = [series(f"emg{n}", own) for n, own in zip((1, 2, 10), values.T, strict=False)]
    block = nd.read(holding(series("kin", values), *muscles), behaviour={"picked": source})
    assert_array_equal(block.segments[0].filter(name="picked")[0].magnitude, values[:, columns])


def test_an_index_that_picks_rows_is_refused():
    with pytest.raises(ValueError, match=r"picks rows.*kin\[:, 0:2\]"):
        nd.read(holding(series("kin")), position="kin[0:2]")


def test_series_that_were_not_loaded_are_listed():
    block = nd.read(holding(series("hand_pos"), series("emg", np.tile(PATH, 6))))
    assert (block.annotations["channels"], block.annotations["channel_rates"]) == (["emg"], [100])


def test_a_spare_series_in_newtons_still_serves_as_bare_position():
    block = nd.read(holding(series("grip", PATH[:, 0], "newtons")))
    assert nd.bin_block(block, behaviour=["grip"]).variables["grip"].unit == "N"
    assert_allclose(nd.bin_block(block, "10 ms", position="grip").position.magnitude, PATH[:, :1])
