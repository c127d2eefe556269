"""What is taken for an artefact, what is not, and what the user is told."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import neo_decoders as nd
from neo_decoders.exceptions import ExclusionWarning
from support.notes import warns_of
from support.populations import estimate, notes_on, population, r2

pytestmark = pytest.mark.filterwarnings("error", "ignore::neo_decoders.DriftWarning")


def changed(data, bins, columns, values):
    counts = data.counts.copy()
    counts[bins, columns] = values
    return data.replace(counts=counts, kind=data.kind)


@pytest.mark.parametrize("kind", ["counts", "features"])
def test_a_training_artefact_is_an_unobserved_bin(kind):
    data, test = population(kind, 1000, 0), population(kind, 200, 1)
    with warns_of("artefacts") as found:
        decoder = nd.get_decoder("kalman").fit(changed(data, 100, 4, 5000))
    assert (found[0].subjects, notes_on("artefacts", decoder)) == (("4",), found)
    blank = nd.get_decoder("kalman").fit(changed(data, 100, slice(None), np.nan))
    assert_allclose(estimate(decoder, test), estimate(blank, test))


@pytest.mark.parametrize("name", ["kalman", "optimal_linear"])
def test_decode_and_a_stream_mask_the_same_values_and_note_them_once(name):
    decoder = nd.get_decoder(name).fit(population("features", 1000, 0))
    test = population("features", 300, 1)
    spoilt = changed(changed(test, 40, slice(None), 900), slice(200, 203), 7, -900)
    blank = changed(changed(test, 40, slice(None), np.nan), slice(200, 203), 7, np.nan)
    offline, found = estimate(decoder, spoilt), notes_on("artefacts", decoder.decode(spoilt))
    assert_array_equal(offline, estimate(decoder, blank))
    assert ["4 bins, at 2 s, 10 s," in note.message for note in found] == [True]
    stream = decoder.stream()
    assert_allclose([stream.step(row) for row in spoilt.counts], offline, atol=1e-9)
    [note] = notes_on("artefacts", stream)
    assert "4 bins, at 2 s, 10 s," in note.message


@pytest.mark.parametrize("kind", ["counts", "rates", "features"])
@pytest.mark.parametrize("seed", range(3))
def test_behaviour_three_times_as_large_is_no_artefact(kind, seed):
    usual, large = population(kind, 1500, seed), population(kind, 1500, seed + 9, gain=3)
    decoder = nd.get_decoder("kalman").fit(usual)
    assert not notes_on("artefacts", decoder.decode(large))
    once = changed(usual, slice(700, 740), slice(None), large.counts[700:740])
    assert not notes_on("artefacts", decoder.fit(once))


@pytest.mark.parametrize("kind", ["counts", "rates", "features"])
def test_a_sparse_units_bursts_are_no_artefacts(kind):
    spikes = np.random.default_rng(0).poisson(0.01, 2000).astype(float)
    spikes[[500, 501, 1700]] = 20, 12, 30
    values = {"counts": spikes, "rates": 20 * spikes, "features": lfilter([0.3], [1, -0.7], spikes)}
    train, test = changed(population(kind, 2000, 0), slice(None), 0, values[kind]).split(0.75)
    assert not notes_on("artefacts", nd.get_decoder("kalman").fit(train).decode(test))


def test_a_disturbance_that_builds_up_is_learnt_as_noise():
    data, swell = population("counts", 2000, 0), np.round(40 * np.hanning(20))[:, None]
    disturbed = changed(data, slice(900, 920), slice(None), data.counts[900:920] + swell)
    assert not notes_on("artefacts", nd.get_decoder("kalman").fit(disturbed))


def test_a_lasting_jump_of_all_units_is_let_through_after_two_seconds():
    decoder = nd.get_decoder("kalman").fit(population("features", 1500, 0))
    test = population("features", 600, 2)
    decoder.adapt(population("features", 1000, 1))
    [note] = notes_on("artefacts", decoder.decode(test.replace(counts=test.counts + 100)))
    assert "in 40 bins" in note.message


@pytest.mark.parametrize("n_bins", [3, 20])
def test_a_short_recalibration_is_protected_too(n_bins):
    decoder = nd.get_decoder("kalman").fit(population("features", 1000, 0))
    few, test = population("features", n_bins, 1), population("features", 300, 2)
    before = r2(decoder, test)
    with warns_of("artefacts"):
        decoder.recalibrate(changed(few, 1, slice(None), 1e5), half_life="60 s")
    assert r2(decoder, test) > before - 0.01


def test_an_artefact_does_not_hide_that_bare_numbers_are_counts():
    data = population("counts", 600, 0)
    counts = data.counts.copy()
    counts[0] = -1e4
    bare = nd.Binned.from_arrays(counts, bin_size="50 ms", behaviour=data.behaviour)
    with warns_of("artefacts"):
        assert nd.get_decoder("kalman", transform="sqrt").fit(bare).input_features.kind == "counts"


@pytest.mark.parametrize("skip_steps", [(), "all"])
def test_shared_folds_treat_an_artefact_as_plain_fits_do(skip_steps):
    data = changed(population("features", 900, 0), 100, slice(None), 700)
    kalman = nd.get_decoder("kalman", skip_steps=skip_steps)
    warnings.simplefilter("ignore", ExclusionWarning)
    first, last = kalman._fit_without(data, [(0, 300), (600, 900)])
    for shared, train, test in [(first, data[300:], data[:300]), (last, data[:600], data[600:])]:
        assert_allclose(estimate(shared, test), estimate(kalman.fit(train), test), atol=1e-6)
