"""The list of steps, `skip_steps`, and the notes on what the steps did."""

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

import neo_decoders as nd
from support.linear import recording, states
from support.notes import refuses, warns_of
from support.populations import TUNING, estimate, notes_on, population

pytestmark = pytest.mark.filterwarnings("error")


def awkward(n_bins, seed, gain=1):
    """Counts in which unit 0 is rare, and unit 2 nearly a copy of unit 1."""
    data = population("counts", n_bins, seed, gain)
    counts = data.counts.copy()
    counts[:, 0] = np.arange(n_bins) == 50
    counts[:, 2] = counts[:, 1] + (np.arange(n_bins) % 40 == 7)
    return data.replace(counts=counts)


def by_name(decoder):
    return {step.name: step for step in decoder.preprocessing}


def test_the_steps_are_listed_in_order_with_their_settings_and_units():
    asked = {"lag": "100 ms", "transform": "sqrt", "baseline_half_life": "30 s"}
    decoder = nd.get_decoder("optimal_linear", guard_units=True, skip_steps="unit_guard", **asked)
    with warns_of("unused_units"):
        steps = by_name(decoder.fit(awkward(800, 0)))
    on = (
        "select_units, near_copies, convert, square_root, artefacts, rare_units, "
        "baseline_tracking, drift_detection, fill_gaps, lag, shrinkage"
    )
    assert decoder.describe()["preprocessing"] == f"{on}; off: unit_guard"
    assert (steps["near_copies"].unit_ids, steps["rare_units"].unit_ids) == (("2",), ("0",))
    assert "30 s" in steps["baseline_tracking"].description
    assert "100 ms" in steps["lag"].description
    assert str(decoder.preprocessing).splitlines()[8].startswith("9. unit_guard (off): ")


def test_an_adapted_decoder_lists_its_own_steps_and_can_stop_following_drift():
    old, new, test = (population("features", 1500, seed) for seed in range(3))
    shifted = test.replace(counts=test.counts + 3 * TUNING[0])
    following, fixed = (
        nd.get_decoder("kalman", skip_steps=skip).fit(old).adapt(new)
        for skip in ("drift_detection", "drift_detection,running_zscore")
    )
    assert [by_name(each)["running_zscore"].is_on for each in (following, fixed)] == [True, False]
    assert by_name(fixed)["alignment"].is_on
    bias = [np.abs(estimate(d, shifted) - estimate(d, test))[1000:] for d in (following, fixed)]
    assert np.ptp(bias[1], axis=0).max() < 1e-9
    assert bias[0].mean() < 0.5 * bias[1].mean()


@pytest.mark.parametrize("value", ["artifacts", ["rare_unit"], "artefacts,lag", 3, [None]])
def test_a_step_that_cannot_be_skipped_is_refused(value):
    with refuses("skip_steps") as caught:
        nd.get_decoder("kalman", skip_steps=value)
    assert value != "artifacts" or "Did you mean 'artefacts'" in str(caught.value)


def wu_2002(states_seen, counts_seen, counts):
    """The least-squares fit and the recursion of the paper, on centred data, from the mean."""
    x, z = (each - each.mean(axis=0) for each in (states_seen, counts_seen))
    before, after = (each - each.mean(axis=0) for each in (states_seen[:-1], states_seen[1:]))
    a, h = np.linalg.lstsq(before, after)[0].T, np.linalg.lstsq(x, z)[0].T
    w, q = (e.T @ e / len(e) for e in (after - before @ a.T, z - x @ h.T))
    state, p, found = states_seen.mean(axis=0), x.T @ x / len(x), []
    for row in counts - counts_seen.mean(axis=0):
        gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + q)
        state = state + gain @ (row - h @ (state - states_seen.mean(axis=0)))
        found.append(state)
        state = states_seen[1:].mean(axis=0) + a @ (state - states_seen[:-1].mean(axis=0))
        p = a @ (p - gain @ h @ p) @ a.T + w
    return np.array(found)


@pytest.mark.parametrize("n_bins", [90, 600])
def test_with_every_step_off_kalman_is_the_papers_filter(n_bins):
    whole = recording(n_bins + 200, 20, poisson=True)
    counts = whole.counts.astype(float)
    counts[:n_bins, 0] = np.arange(n_bins) == 50
    counts[:n_bins, 2] = counts[:n_bins, 1] + (np.arange(n_bins) % 40 == 7)
    counts[n_bins:] *= 3
    counts[[30, n_bins + 30], 3:] += 200
    whole = whole.replace(
        counts=counts, velocity=np.nan_to_num(whole.velocity.magnitude) * pq.cm / pq.s
    )
    train, test = whole[:n_bins], whole[n_bins:]
    settings = {"state": ("position", "velocity"), "guard_units": True, "baseline_half_life": "9 s"}
    decoder = nd.get_decoder("kalman", skip_steps="all", **settings).fit(train)
    expected = wu_2002(states(train), train.counts, test.counts)
    decoded, tolerance = decoder.decode(test), 1e-8 * np.abs(expected).max()
    assert_allclose(states(decoded), expected, rtol=0, atol=tolerance)
    assert_allclose(decoder.stream().step(test.counts), expected, rtol=0, atol=tolerance)
    assert nd.get_notes(decoded) == []
    assert not any(step.is_on and step.can_be_skipped for step in decoder.preprocessing)


def test_shrinkage_is_noted_and_too_few_bins_without_it_are_refused():
    few = population("features", 30, 0)
    assert len(notes_on("shrinkage", nd.get_decoder("kalman").fit(few))) == 1
    with refuses("skip_steps"):
        nd.get_decoder("kalman", skip_steps="all").fit(few)


def test_a_blends_members_obey_it():
    blend = nd.blend("kalman", "optimal_linear", skip_steps="all").fit(awkward(600, 0))
    for member in blend.members_.values():
        assert not any(step.is_on and step.can_be_skipped for step in member.preprocessing)


class Declared(nd.Decoder):
    name = "declared"
    skip_steps: str = "all"

    def learn(self, training):
        self.mean_ = np.nanmean(training.state(), axis=0)

    def advance(self, counts, memory):
        return nd.Estimate(np.tile(self.mean_, (len(counts), 1)))


class Constructed(nd.Decoder):
    name, learn, advance = "constructed", Declared.learn, Declared.advance

    def __init__(self, skip_steps=2):
        self.skip_steps = skip_steps


@pytest.mark.parametrize("plugin", [Declared, Constructed])
def test_a_plugins_own_skip_steps_turns_nothing_off(plugin):
    assert all(step.is_on for step in plugin().fit(population("counts", 300, 0)).preprocessing)


def test_what_the_steps_did_is_counted_alike_offline_and_live_and_is_saved(tmp_path):
    with warns_of("unused_units"):
        decoder = nd.get_decoder("optimal_linear").fit(awkward(800, 0))
    decoder.save(tmp_path / "decoder")
    assert nd.get_notes(nd.load_decoder(tmp_path / "decoder")) == nd.get_notes(decoder)
    counts = awkward(200, 1).counts.copy()
    counts[10, 0], counts[20:25, 5] = 9, np.nan
    decoded, stream = decoder.decode(awkward(200, 1).replace(counts=counts)), decoder.stream()
    for row in counts:
        stream.step(row)
    assert nd.get_notes(stream) == nd.get_notes(decoded)
    assert [(note.stage, note.topic, note.subjects) for note in nd.get_notes(decoded)] == [
        ("fit", "unused_units", ("2",)),
        ("decode", "rare_units", ("0",)),
        ("decode", "filled_gaps", ("5",)),
    ]
    assert ": 5," in notes_on("filled_gaps", decoded)[0].message


def test_each_adapt_replaces_the_notes_of_the_last():
    old, new = (population("counts", 1200, seed) for seed in range(2))
    decoder = nd.get_decoder("kalman").fit(old).adapt(new.replace(counts=2 * new.counts))
    assert [note.stage for note in notes_on("alignment", decoder)] == ["adapt"]
    assert nd.get_notes(decoder.adapt(new)) == []
