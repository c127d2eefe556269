from dataclasses import fields, replace

import numpy as np
import pytest
import quantities as pq
from sklearn.metrics import r2_score

import neo_decoders as nd
from neo_decoders.data.timeline import BehaviourTimeline
from neo_decoders.evaluation.scoring import score_rows
from support.linear import value
from support.notes import warns_of

RANDOM = np.random.default_rng(0)
MUSCLES = ["biceps", "triceps", "deltoid"]
EMG = RANDOM.normal(size=(400, 3)) * [1, 2, 4]
NOISE = RANDOM.normal(size=(400, 3))
HEADING = RANDOM.uniform(0, 360, size=(400, 1))


def recorded(names=MUSCLES, **behaviour):
    return nd.Binned.from_arrays(
        np.ones((400, 1)),
        bin_size="50 ms",
        behaviour=behaviour,
        channel_names={"emg": names} if "emg" in behaviour else None,
    )


def estimated(data, **behaviour):
    parts = {field.name: getattr(data, field.name) for field in fields(BehaviourTimeline)}
    return nd.Decoded(**parts | {"behaviour": behaviour})


def test_muscles_are_scored_under_their_names_and_have_no_angular_error():
    data = recorded(emg=EMG * pq.mV)
    table = nd.score(estimated(data, emg=(EMG + NOISE) * pq.mV), data)
    r2 = table[table.metric == "r2"]
    assert r2.axis.tolist() == [*MUSCLES, "all"]
    assert r2.value[:3].tolist() == pytest.approx(
        r2_score(EMG, EMG + NOISE, multioutput="raw_values")
    )
    weighted = r2_score(EMG, EMG + NOISE, multioutput="variance_weighted")
    assert value(table, "variance_weighted_r2", "emg") == pytest.approx(weighted)
    assert table[table.metric == "mse"].unit.item() == "mV**2"
    assert "angular_error" not in set(table.metric)


def test_a_nearly_flat_channel_is_named_and_left_out_of_the_mean():
    emg = EMG * [1, 1, 0.001]
    data = recorded(emg=emg * pq.mV)
    table = nd.score(estimated(data, emg=(emg + NOISE) * pq.mV), data, metrics="r2")
    rows = table.set_index("axis")
    assert rows.value["deltoid"] < -1000
    assert rows.value["all"] == pytest.approx(rows.value[:2].mean())
    assert rows.note.tolist() == ["", "", "nearly flat", "leaves out nearly flat: deltoid"]


def test_channels_are_matched_by_name_and_an_unrecorded_one_costs_only_itself():
    decoded = estimated(recorded(emg=EMG * pq.mV), emg=EMG * pq.mV)
    other_day = recorded(MUSCLES[::-1], emg=EMG[:, ::-1] * [1, np.nan, 1] * pq.mV)
    with warns_of("missing_channels"):
        table = nd.score(decoded, other_day, metrics="r2")
    assert dict(zip(table.axis, table.value, strict=True)) == {"biceps": 1, "deltoid": 1, "all": 1}


def test_a_channel_named_all_is_not_taken_for_the_whole():
    data = recorded(["all", "b", "c"], emg=EMG * pq.mV)
    assert nd.score(estimated(data, emg=EMG * pq.mV), data, metrics="r2").axis.is_unique


@pytest.mark.parametrize("unit", [pq.deg, pq.rad])
def test_an_angle_is_scored_the_short_way_round(unit):
    data = recorded(heading=(HEADING * pq.deg).rescale(unit))
    turned = (((HEADING + 10) % 360) * pq.deg).rescale(unit)
    variance = (np.array([[[36.0]]]) * pq.deg**2).rescale(unit**2).magnitude
    decoded = replace(
        estimated(data, heading=turned),
        covariances={"heading": variance},
        covariance_index=np.zeros(400, dtype=int),
    )
    table = nd.score(decoded, data)
    assert value(table, "angular_error", "heading") == pytest.approx(10)
    assert value(table, "correlation", "heading") == pytest.approx(1)
    assert value(table, "r2", "heading") == pytest.approx(1 - 100 / (180**2 / 3), abs=0.001)
    assert value(table, "coverage", "heading") == 1


def test_the_circular_correlation_is_that_of_all_pairs_of_bins():
    truth = np.radians(HEADING)
    guess = (truth + NOISE[:, :1]) % (2 * np.pi)
    data = recorded(heading=truth * pq.rad)
    pairs = [np.sin(each - each.T).ravel() for each in (truth, guess)]
    table = nd.score(estimated(data, heading=guess * pq.rad), data)
    assert value(table, "correlation", "heading") == pytest.approx(np.corrcoef(pairs)[0, 1])


def test_a_metric_written_for_movement_serves_muscles_and_angles():
    worst = nd.Metric("worst", lambda estimate, truth, std: np.abs(estimate - truth).max(), "{}")
    of_velocity = replace(worst, name="of_velocity", variables=("velocity",))
    data = recorded(emg=EMG * pq.mV, heading=HEADING * pq.deg)
    decoded = estimated(data, emg=(EMG + 2) * pq.mV, heading=(HEADING + 10) % 360 * pq.deg)
    rows = list(score_rows(decoded, data, [worst, of_velocity], per_trial=False))
    assert [(row["unit"], round(row["value"], 9)) for row in rows] == [("mV", 2), ("deg", 10)]


def test_an_estimate_of_other_variables_is_refused():
    with pytest.raises(ValueError, match="has emg, and the data has force"):
        nd.score(estimated(recorded(emg=EMG), emg=EMG * pq.mV), recorded(force=EMG))


def test_every_row_says_what_flatters_it():
    data = recorded(emg=EMG * pq.mV)
    decoded = estimated(data, emg=EMG * pq.mV)
    assert not nd.score(decoded, data)[["smoothed", "seen_in_training"]].any(axis=None)
    flattered = replace(decoded, smoothed=True, seen_in_training=True)
    assert nd.score(flattered, data)[["smoothed", "seen_in_training"]].all(axis=None)
