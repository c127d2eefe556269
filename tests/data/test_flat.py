"""Every export is made from the flat form, so all of them must tell the same story."""

from dataclasses import replace

import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_array_equal

import neo_decoders as nd
from neo_decoders import interop
from neo_decoders.notes import Note
from support.results import example, with_behaviour

NOTES = (
    Note("read", "guessed", "time_unit", "Took the times for µs.", ("t",), warned=True),
    Note("fit", "left out", "silent_units", "Left out 2 units.", ("3", "7")),
)
DECODED = with_behaviour(notes=NOTES)


def test_each_array_has_its_role_unit_and_channels():
    arrays = {a.name: (a.role, a.variable.unit, a.channels) for a in DECODED._flatten().arrays}
    muscles = ("biceps (long)", "=triceps")
    assert arrays == {
        "position": ("movement", "cm", ("lever",)),
        "velocity": ("movement", "cm/s", ("lever",)),
        "emg": ("behaviour", "mV", muscles),
        "head angle": ("behaviour", "deg", ("head angle",)),
        "acceleration": ("acceleration", "cm/s**2", ("lever",)),
        "position_std": ("std", "cm", ("lever",)),
        "acceleration_std": ("std", "cm/s**2", ("lever",)),
        "emg_std": ("std", "mV", muscles),
        "mode_probabilities": ("modes", "dimensionless", ("move", "@hold (still)")),
    }


def test_rows_are_labelled_by_stretch_and_trial():
    labels = DECODED._flatten().row_labels()
    assert labels["stretch"].tolist() == [0] * 8 + [1] * 4
    assert labels["trial"].tolist() == [-1, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, -1]


def test_neo_and_pandas_hold_the_same_numbers_and_own_them():
    block, table = DECODED.to_neo(), interop.to_pandas(DECODED, uncertainty=True)
    for name in ("position", "emg", "emg_std", "mode_probabilities"):
        signals = [segment.filter(name=name)[0].magnitude for segment in block.segments]
        assert_array_equal(np.vstack(signals), table[name])
    assert not np.shares_memory(block.filter(name="position")[0], DECODED.position)
    assert not np.shares_memory(table["position"].to_numpy(), DECODED.position)


def test_targets_are_exported_under_the_names_of_their_axes():
    axes = dict.fromkeys(("position", "velocity"), ("y", "x"))
    decoded = example(channel_names=axes, targets=[[1, 2]] * 3 * pq.cm)
    (trials,) = decoded.to_neo().segments[0].filter(name="trials")
    assert trials.array_annotations["target_x"].magnitude.tolist() == [2, 2]

    pytest.importorskip("pynapple")
    data = nd.Binned.from_arrays(
        np.ones((4, 2), int),
        bin_size="1 s",
        position=np.ones((4, 2)),
        channel_names={"position": ("y", "x")},
        targets=[[1, 2]],
    )
    assert interop.to_pynapple(data)["trials"].metadata["target_x"].tolist() == [2]


def test_modes_without_names_are_numbered_in_every_export():
    decoded = example(mode_names=())
    (signal,) = decoded.to_neo().segments[0].filter(name="mode_probabilities")
    table = interop.to_pandas(decoded, uncertainty=True)
    assert list(signal.array_annotations["channel_names"]) == ["mode 0", "mode 1"]
    assert list(table["mode_probabilities"]) == ["mode 0", "mode 1"]


def test_a_block_carries_the_notes_also_through_nix(tmp_path):
    pytest.importorskip("nixio")
    with neo.io.NixIO(str(tmp_path / "a.nix"), mode="ow") as target:
        target.write_block(DECODED.to_neo())
    with neo.io.NixIO(str(tmp_path / "a.nix"), mode="ro") as source:
        assert nd.get_notes(source.read_block()) == list(NOTES)


def test_signals_added_to_a_block_carry_the_notes_and_the_block_keeps_its_own():
    block = DECODED.to_neo(example().to_neo())
    assert nd.get_notes(block.filter(name="decoded_emg")[0]) == list(NOTES)
    assert nd.get_notes(block) == []


def test_a_data_frame_carries_the_notes_of_an_estimate_or_a_recording():
    data = replace(nd.Binned.from_arrays(np.ones((4, 2), int), bin_size="1 s"), notes=NOTES)
    assert nd.get_notes(interop.to_pandas(DECODED)) == list(NOTES)
    assert nd.get_notes(interop.to_pandas(data)) == list(NOTES)


def test_a_dataset_carries_the_notes_also_through_netcdf(tmp_path):
    xarray = pytest.importorskip("xarray")
    interop.to_xarray(DECODED, uncertainty=True).to_netcdf(tmp_path / "a.nc")
    assert nd.get_notes(xarray.load_dataset(tmp_path / "a.nc")) == list(NOTES)


def test_row_labels_that_give_way_to_a_variable_are_noted():
    table = interop.to_pandas(example(behaviour={"trial": np.ones((12, 1)) * pq.N}))
    assert (table["trial"].to_numpy() == 1).all()
    assert [(each.topic, each.subjects) for each in nd.get_notes(table)] == [
        ("row_labels", ("trial",))
    ]


@pytest.mark.parametrize(
    ("used_truth", "expected"),
    [
        ("", (False, False)),
        ("true start", (True, False)),
        ("true labels (upper bound)", (False, True)),
        ("true start, true labels (upper bound)", (True, True)),
    ],
)
def test_an_estimate_says_which_truth_it_used(used_truth, expected):
    decoded = example(used_truth=used_truth)
    assert (decoded.used_true_start, decoded.used_true_labels) == expected
