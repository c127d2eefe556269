import io
from itertools import pairwise

import pandas as pd

import neo_decoders as nd
from neo_decoders.data.decoded import TRUE_LABELS, TRUE_START
from neo_decoders.evaluation.leakage import SEEN, Leakage, leakage
from support.linear import recording


def test_an_estimate_its_table_and_each_row_agree():
    data = recording(300)
    decoded = nd.get_decoder("kalman").fit(data).decode(data, initial="true")
    table, found = nd.score(decoded, data), leakage(decoded)
    assert found == leakage(table) == leakage(table.iloc[0]) == leakage(next(table.itertuples()))
    assert found.true_start and not found.true_labels
    assert found.flags == ["given the true start", SEEN]


def test_a_table_has_the_leakage_of_any_row_even_after_a_trip_through_csv():
    table = pd.DataFrame({"used_truth": ["", TRUE_START, TRUE_LABELS], "value": 1.0})
    table = pd.read_csv(io.StringIO(table.to_csv()))
    assert leakage(table) == (f"{TRUE_START}, {TRUE_LABELS}", False, False)
    assert leakage(table[:1]).flags == []


def test_true_labels_are_worse_than_true_starts_and_both_are_worst():
    truths = ["", TRUE_START, TRUE_LABELS, f"{TRUE_START}, {TRUE_LABELS}"]
    assert all(a < b for a, b in pairwise(Leakage(t, False, False).severity for t in truths))
