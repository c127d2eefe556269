from typing import ClassVar

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import neo_decoders as nd
from neo_decoders.decoders.kalman import Kalman
from neo_decoders.evaluation.experiment import run_experiment
from support.linear import recording, value
from support.notes import refuses, warns_of

pytestmark = pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")

WHOLE = recording(3000, poisson=True)
DAYS = [WHOLE[:900], WHOLE[900:1900], WHOLE[1900:]]
LOUDER = DAYS[2].replace(counts=DAYS[2].counts * (1 + np.arange(10) % 3))


class Watched(Kalman):
    fitted_bins: ClassVar[list] = []

    def learn(self, training):
        self.fitted_bins.append(len(training))
        super().learn(training)


@pytest.mark.parametrize(
    ("hold_out", "fitted", "scored"),
    [("each", [2100, 2000, 1900], [1, 2, 3]), ("later", [900, 1900], [2, 3])],
)
def test_a_held_out_session_is_never_fitted(hold_out, fitted, scored):
    Watched.fitted_bins.clear()
    table = nd.compare(Watched(), DAYS, hold_out=hold_out)
    assert Watched.fitted_bins == fitted
    assert table.recording.unique().tolist() == [f"session {number}" for number in scored]
    assert not table.seen_in_training.any()


def test_one_fit_serves_every_test_session_and_way_of_adapting():
    Watched.fitted_bins.clear()
    tests = {"tuesday": DAYS[1], "wednesday": LOUDER}
    table = nd.compare(Watched(), DAYS[0], test=tests, adapt="20 s", adaptation=["none", "spikes"])
    assert Watched.fitted_bins == [900]
    assert table.groupby("recording").n_bins.unique().map(list).tolist() == [[600], [700]]
    later = table[table.recording == "wednesday"]
    plain, adapted = (value(later[later.decoder == x], "r2") for x in ("kalman", "kalman, adapted"))
    assert adapted > max(plain, 0.5)


@pytest.mark.parametrize("way", ["spikes", "behaviour"])
def test_the_scores_are_those_of_adapting_by_hand(way):
    decoder = nd.get_decoder("kalman").fit(DAYS[:2])
    (decoder.adapt if way == "spikes" else decoder.recalibrate)(LOUDER[:400])
    expected = nd.score(decoder.decode(LOUDER[400:]), LOUDER[400:])
    table = nd.compare("kalman", DAYS[:2], test=LOUDER, adapt="20 s", adaptation=way)
    np.testing.assert_allclose(table.value, expected.value)
    assert set(table.adaptation) == {way}
    assert not table.seen_in_training.any()


def test_a_session_that_is_too_short_costs_only_its_own_rows():
    with warns_of("failure") as found:
        table = nd.compare("kalman", DAYS[0], test=[DAYS[1][:100], DAYS[2]], adapt="20 s")
    assert found[0].subjects == ("kalman on session 2",)
    assert "adapt=" in table.error[0]
    assert not table.error[1:].any()


def test_a_store_keeps_the_units_that_changed(tmp_path):
    first, again = (
        run_experiment("kalman", DAYS[0], test=LOUDER, adapt="20 s", store=tmp_path)
        for _ in range(2)
    )
    assert len(list(tmp_path.iterdir())) == 1
    assert_frame_equal(first.table(), again.table())
    assert_frame_equal(*(each.outcomes[""]["kalman"].results[0].drift for each in (first, again)))


def test_a_drift_warning_keeps_its_class_through_a_comparison_and_its_store(tmp_path):
    far = DAYS[2].replace(counts=DAYS[2].counts * 5 + 5)
    for _ in range(2):
        with pytest.warns(nd.DriftWarning):
            nd.compare("kalman", DAYS[0], test=far, store=tmp_path, metrics="mse")


@pytest.mark.parametrize(
    ("data", "options", "option"),
    [
        (DAYS[0], {"hold_out": "each"}, "hold_out"),
        (DAYS, {"hold_out": "each", "test": LOUDER}, "hold_out"),
        (DAYS, {"adapt": "20 s"}, "adapt"),
        (DAYS, {"hold_out": "later", "adaptation": "behaviour"}, "adapt"),
    ],
)
def test_an_unclear_protocol_is_refused(data, options, option):
    with refuses(option):
        nd.compare("kalman", data, **options)
