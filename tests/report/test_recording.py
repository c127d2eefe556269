import numpy as np
import quantities as pq

import neo_decoders as nd
from neo_decoders.loading.summary import summarise
from neo_decoders.report.recording import overview

COUNTS = np.random.default_rng(0).poisson(2.0, (200, 3))


def facts(counts=COUNTS, **more):
    block = nd.Binned.from_arrays(counts, bin_size="50 ms", **more).to_neo()
    return overview("", summarise(block)).values


def test_a_silent_unit_is_counted_and_then_named():
    assert facts(COUNTS * [1, 0, 1], unit_ids=[7, 122, 9])["silent"] == "1 silent unit (id 122)"


def test_gaps_are_those_of_the_recording_and_say_how_long_they_are():
    position = np.linspace(0, 1, 200)[:, None] * pq.cm
    assert facts(position=position)["gaps"] == "none"
    force = np.where(np.arange(200) // 20 == 3, np.nan, 1) * pq.N
    assert facts(behaviour={"force": force})["gaps"] == "1 gap in force, 1.00 s in all"


def test_features_are_not_called_spikes_and_each_variable_is_described():
    heading = {"heading": np.arange(200) * 10 % 360 * pq.deg}
    found = facts(COUNTS * 0.37 * pq.uV**2, behaviour=heading)
    assert found["channels"] == "3" and found["stored as"].startswith("features (uV**2)")
    assert found["behaviour"].startswith("heading in deg, an angle that wraps")
