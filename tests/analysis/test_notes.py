"""Every table of an analysis has the notes of its data, and of what the analysis left out."""

import numpy as np
import pytest

import neo_decoders as nd
from neo_decoders import analysis
from support.epoch_analysis import out_and_back
from support.notes import warns_of


@pytest.fixture(scope="module")
def data():
    reaches = nd.bin_block(nd.simulation.center_out(n_units=8, n_trials=24, bin_size="50 ms"))
    labelled = nd.label_epochs(reaches, window="2.5 cm")
    return labelled.select(units=labelled.unit_ids[:6])


def by_topic(result):
    return {note.topic: note for note in nd.get_notes(result)}


@pytest.mark.parametrize(
    "analyse",
    [
        lambda data: analysis.compare_subspaces(data, n_components=2, n_resamples=2),
        lambda data: analysis.reconstruction_errors(data, n_components=2),
        lambda data: analysis.classify_by_reconstruction(data, n_components=2, n_folds=2),
        lambda data: analysis.compare_tuning(data, n_resamples=20),
        lambda data: analysis.compare_tuning(data, n_resamples=20).differences,
        analysis.rate_maps,
    ],
)
def test_a_table_says_which_units_it_lacks(data, analyse):
    counts = data.counts.astype(float)
    counts[10:, 0] = np.nan
    with warns_of("missing_counts") as warned:
        found = by_topic(analyse(data.replace(counts=counts)))
    assert warned == [found["missing_counts"]] and "selection" in found
    assert (warned[0].stage, warned[0].subjects) == ("analyse", data.unit_ids[:1])


def test_rare_epochs_and_too_many_components_are_noted(data):
    epochs = np.where(np.arange(len(data)) < 5, "rare", data.epochs)
    found = by_topic(analysis.compare_subspaces(data.replace(epochs=epochs), n_resamples=2))
    assert "rare" in found["rare_epochs"].subjects and found["n_components"].action == "clipped"


def test_scores_by_epoch_have_the_decoders_notes(data):
    with warns_of("unused_units"):
        decoder = nd.get_decoder("kalman").fit(data.replace(counts=data.counts * np.arange(6)))
    with nd.notes.collect(hold=True):
        decoded = decoder.decode(data)
    for score in (analysis.epoch_metrics, analysis.direction_errors):
        assert {"unused_units", "selection"} <= by_topic(score(decoded, data)).keys()


def test_the_whole_analysis_tells_of_each_decision_once():
    data = out_and_back()
    data = data.replace(counts=data.counts * (np.arange(len(data.unit_ids)) > 0))
    options = {"window": "auto", "lag": "100 ms", "n_folds": 2, "n_components": 2}
    with warns_of("unused_units") as warned:
        result = analysis.epoch_analysis(data, **options)
    notes = nd.get_notes(result)
    topics = [note.topic for note in notes]
    assert len(warned) == 1 and warned[0] in notes
    assert topics.count("epoch_window") == topics.count("return_movements") == 1
    assert all(nd.get_notes(table) == notes for table in result.tables.values())
