from dataclasses import fields, replace

import numpy as np
import pytest
import quantities as pq

import neo_decoders as nd
from neo_decoders.analysis import direction_errors, epoch_accuracy, epoch_confusion, epoch_metrics
from neo_decoders.data.timeline import Timeline
from support.notes import warns_of

LABELS = np.repeat(["slow-move", "fast-move", "hold", ""], [20, 20, 20, 4])
RANDOM = np.random.default_rng(0)
DATA = nd.Binned.from_arrays(
    np.zeros((64, 1)),
    bin_size="50 ms",
    position=RANDOM.normal(size=(64, 2)) * pq.cm,
    velocity=RANDOM.normal(size=(64, 2)),
    epochs=LABELS,
    trials=[[0, 60]],
    targets=[[3, 0]],
)


def estimate(**parts):
    clock = {field.name: getattr(DATA, field.name) for field in fields(Timeline)}
    truth = {"position": DATA.position, "velocity": DATA.velocity}
    return nd.Decoded(**clock, **(truth | parts), decoder="made up", used_truth="true start")


def values(table, metric, variable="velocity"):
    return table.query("metric == @metric and variable == @variable").set_index("epoch")["value"]


def test_the_speed_ratio_is_the_scale_of_the_velocity_in_each_epoch_whatever_the_unit():
    velocity = DATA.velocity * np.where(LABELS == "hold", -3, 1)[:, None]
    table = epoch_metrics(estimate(velocity=velocity.rescale("m/s")), DATA)
    ratios = values(table, "speed_ratio")
    assert list(ratios.index) == ["slow-move", "fast-move", "hold", "move", "unlabelled", "all"]
    np.testing.assert_allclose(ratios[:5], [1, 1, 3, 1, 1])
    assert values(table, "correlation")["hold"] == pytest.approx(-1)
    assert set(table["used_truth"]) == {"true start"}
    assert set(table.query("epoch == 'all' and metric != 'd_ratio'")["n_bins"]) == {60}


def test_the_d_ratio_is_the_length_of_the_path_whatever_the_decoded_velocity():
    assert values(epoch_metrics(estimate(position=3 * DATA.position), DATA), "d_ratio")[
        "hold"
    ] == pytest.approx(3)


def test_a_jump_back_to_the_true_start_is_no_part_of_the_path():
    data = DATA.replace(trials=[[0, 30], [30, 60]], targets=None)
    moved = DATA.position + (np.arange(64) < 30)[:, None] * 100 * pq.cm
    decoded = replace(estimate(position=moved), trials=data.trials)
    assert values(epoch_metrics(decoded, data), "d_ratio")["all"] == pytest.approx(1)


def test_rare_epochs_and_directions_worse_than_chance_are_marked():
    away = (DATA.position - [3, 0] * pq.cm) / pq.s
    table = epoch_metrics(replace(estimate(velocity=away), smoothed=True), DATA)
    notes = table.query("metric == 'direction_error'").set_index("epoch")["note"]
    assert (notes["hold"], notes["all"]) == ("too little data", "worse than chance")
    assert table["smoothed"].all()


def test_targets_with_another_origin_give_no_direction_error():
    data = DATA.replace(targets=[[300, 0]])
    assert "direction_error" not in set(epoch_metrics(estimate(), data)["metric"])
    with warns_of("unreached_targets"):
        direction_errors(estimate(), data)


@pytest.mark.parametrize("origin", ["decoded", "true"])
def test_direction_errors_match_the_axes_by_name(origin):
    parts = {name: getattr(DATA, name)[:, ::-1] for name in ("position", "velocity", "targets")}
    swapped = DATA.replace(**parts, channel_names={"position": ["y", "x"]})
    found, expected = (direction_errors(estimate(), d, origin=origin) for d in (swapped, DATA))
    np.testing.assert_allclose(found["value"], expected["value"])


def test_other_variables_are_scored_by_epoch_too():
    force = np.random.default_rng(2).normal(size=(64, 1)) * pq.N
    data = DATA.replace(behaviour={"force": force})
    table = epoch_metrics(estimate(behaviour={"force": -force}), data)
    assert values(table, "correlation", "force")["hold"] == pytest.approx(-1)


def test_correlation_is_the_mean_of_numpys_over_the_known_bins():
    position = DATA.position.magnitude + np.random.default_rng(1).normal(size=(64, 2))
    gapped = DATA.position.copy()
    gapped[:5] = np.nan * pq.cm
    data = DATA.replace(position=gapped, velocity=DATA.velocity)
    table = epoch_metrics(estimate(position=position * pq.cm), data)
    pairs = zip(position[5:40].T, DATA.position.magnitude[5:40].T, strict=True)
    expected = np.mean([np.corrcoef(*pair)[0, 1] for pair in pairs])
    assert values(table, "correlation", "position")["move"] == pytest.approx(expected)


def test_an_epoch_of_two_bins_has_a_d_ratio_but_no_correlation():
    table = epoch_metrics(estimate(), DATA.replace(epochs=["dial-in"] * 2 + ["hold"] * 62))
    assert values(table, "d_ratio")["dial-in"] == 1
    assert np.isnan(values(table, "correlation")["dial-in"])


def test_direction_error_is_the_angle_to_the_target_from_the_chosen_origin():
    velocity = np.repeat([[1, 0], [1, 1], [-1, 0], [0, 1]], [20, 20, 20, 4], axis=0)
    decoded = estimate(position=np.zeros((64, 2)) * pq.cm, velocity=velocity * pq.cm / pq.s)
    np.testing.assert_allclose(
        direction_errors(decoded, DATA)["value"], np.repeat([0, 45, 180], 20)
    )
    assert values(epoch_metrics(decoded, DATA), "direction_error")["move"] == pytest.approx(22.5)
    x, y = ([3, 0] - DATA.position.magnitude[0]).tolist()
    first = direction_errors(decoded, DATA, origin="true")["value"][0]
    assert first == pytest.approx(abs(np.degrees(np.arctan2(y, x))))


def test_confusion_counts_the_likeliest_mode_in_each_true_epoch():
    holding = np.where(np.arange(64) >= 35, 0.8, 0.1)
    modes = {"mode_probabilities": np.c_[1 - holding, holding], "mode_names": ("fast-move", "hold")}
    table = epoch_confusion(estimate(**modes), DATA).set_index(["epoch", "inferred"])
    assert table["n_bins"].tolist() == [20, 0, 15, 5, 0, 20, 0, 4]
    assert table.loc[("fast-move", "hold"), "fraction"] == 0.25
    assert epoch_accuracy(table.reset_index().query("epoch != 'unlabelled'")) == pytest.approx(
        {"accuracy": 35 / 60, "majority_rate": 1 / 3, "balanced_accuracy": 1.75 / 3, "n_bins": 60}
    )


def test_bad_input_is_refused():
    for function, arguments, message in [
        (epoch_metrics, (DATA, estimate()), "first argument"),
        (epoch_metrics, (estimate(), DATA[:30]), "same data"),
        (epoch_metrics, (estimate(), DATA.replace(epochs=None)), "label_epochs"),
        (direction_errors, (estimate(), DATA.replace(targets=None)), "no targets"),
        (epoch_confusion, (estimate(), DATA), "infers no epochs"),
    ]:
        with pytest.raises(ValueError, match=message):
            function(*arguments)
