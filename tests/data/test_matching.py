import neo
import numpy as np
import pandas as pd
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from neo_decoders.data.conventions import make_counts, make_trials
from neo_decoders.data.matching import match_channels, match_units
from support.notes import refuses, warns_of

HAND = np.sin(np.arange(600)[:, None] / [9, 14]) * [3, 1] + [10, 0]
SPEED = np.gradient(HAND, 0.05, axis=0)
TUNING = np.random.default_rng(0).normal(size=(2, 12)) / 10
COUNTS = np.random.default_rng(1).poisson(np.exp(1 + SPEED @ TUNING))
TRIALS, TARGETS = [(0, 300), (300, 600)], np.array([[1.0, 2], [3, 4]])


@pytest.mark.parametrize(
    ("variable", "wanted", "found", "columns", "doubtful"),
    [
        ("emg", "a b", "b a", {0: 1, 1: 0}, False),
        ("emg", "a b", "c B A", {0: 2, 1: 1}, False),
        ("emg", "a b", "b c", {1: 0}, False),
        ("emg", "a b", "c d", {0: 0, 1: 1}, True),
        ("emg", "a b", "c d e", {}, False),
        ("emg", "a b", "emg_0 emg_1", {0: 0, 1: 1}, False),
        ("emg", "emg_0 emg_1", "emg_1 emg_0", {0: 1, 1: 0}, False),
        ("emg", "emg_0 emg_1", "emg_0 emg_1 emg_2", {}, False),
        ("position", "x y", "y x", {0: 1, 1: 0}, False),
        ("position", "x y", "z pos_y pos_x", {0: 2, 1: 1}, False),
        ("velocity", "vy vx", "noseX noseY", {0: 1, 1: 0}, False),
        ("position", "x y", "thumb index", {0: 0, 1: 1}, False),
        ("position", "x y", "x z", {0: 0, 1: 1}, True),
        ("position", "x y", "x y z", {}, False),
        ("position", "nose_x tail_x", "a_x b_x", {0: 0, 1: 1}, True),
    ],
)
def test_the_rule(variable, wanted, found, columns, doubtful):
    match = match_channels(variable, wanted.split(), found.split())
    assert (match.columns, match.doubtful) == (columns, doubtful)


def test_units_pair_by_id_alone():
    assert match_units(["1", "0", "A"], ["0", "1", "a"]).tolist() == [1, 0, -1]


def table(values, order, prefix=""):
    return pd.DataFrame(values, columns=[prefix + "x", prefix + "y"]).iloc[:, order]


def signal(values, order, name, unit, prefix=""):
    part = table(values, order, prefix)
    names = {"channel_names": part.columns.to_numpy(str)}
    return neo.AnalogSignal(
        part.to_numpy(), unit, sampling_rate=20 * pq.Hz, name=name, array_annotations=names
    )


def segment(position, velocity, prefix="pos_"):
    counts = make_counts(COUNTS, bin_size=0.05 * pq.s, t_start=0 * pq.s, unit_ids=range(12))
    whole = neo.Segment()
    whole.add(counts, signal(HAND, position, "position", "cm", prefix))
    whole.add(signal(SPEED, velocity, "velocity", "cm/s", "v"))
    whole.add(make_trials([0, 15] * pq.s, [15, 30] * pq.s, TARGETS * pq.cm))
    return whole


def from_tables(position, velocity):
    return nd.Binned.from_arrays(
        COUNTS,
        bin_size="50 ms",
        position=table(HAND, position, "pos_"),
        velocity=table(SPEED, velocity, "v"),
        trials=TRIALS,
        targets=table(TARGETS, velocity, "target_"),
    )


def assert_truly_named(data):
    order = ["xy".index(axis) for axis in data.variables["position"].channels]
    assert data.variables["velocity"].channels == data.variables["position"].channels
    assert_allclose(data.position.magnitude[-600:], HAND[:, order])
    assert_allclose(data.velocity.magnitude[-599:], SPEED[1:, order], atol=0.5)
    assert_allclose(data.targets.magnitude[-2:], TARGETS[:, order])


@pytest.mark.parametrize("position", [[0, 1], [1, 0]])
@pytest.mark.parametrize("velocity", [[0, 1], [1, 0]])
def test_velocity_and_targets_follow_the_axes_of_position_on_every_route(position, velocity):
    data = from_tables(position, velocity)
    assert_truly_named(data)
    assert_truly_named(nd.bin_block(data.to_neo()))
    assert_truly_named(data.replace(position=table(HAND, velocity)))
    assert_truly_named(nd.bin_block(segment(position, velocity)))
    assert_truly_named(nd.bin_block([segment(velocity, position, ""), segment(position, velocity)]))


def test_the_order_of_axes_changes_no_fit_and_no_score():
    usual, swapped = from_tables([0, 1], [0, 1]), from_tables([1, 0], [1, 0])
    decoder = nd.get_decoder("kalman", lag="0 s").fit(usual)
    tables = [nd.score(decoder.decode(each, "true"), each) for each in (usual, swapped)]
    assert_allclose(tables[0].value, tables[1].value)
    assert "channel_order" in [note.topic for note in nd.get_notes(tables[1])]
    assert_array_equal(decoder._recorded().layout.targets(swapped), TARGETS)


def test_names_that_differ_are_scored_with_a_warning_and_never_learnt_from():
    data = from_tables([0, 1], [0, 1]).replace(channel_names={"position": ["thumb", "index"]})
    other = data.replace(channel_names={"position": ["ring", "little"]})
    decoder = nd.get_decoder("kalman", lag="0 s").fit(data)
    with warns_of("channel_names"):
        nd.score(decoder.decode(other), other)
    with refuses("channel_names", "thumb"):
        decoder.recalibrate(other)
