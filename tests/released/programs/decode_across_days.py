"""Decode force and an angle, notice drift, adapt, recalibrate and pool, as in release 0.2.0."""

import warnings

import numpy as np
import quantities as pq

import neo_decoders as nd

reaches = nd.bin_block(nd.simulation.center_out(n_units=32, duration="240 s"), "50 ms")[1:]
velocity = reaches.velocity.magnitude


def day(first, stop, gain):
    return nd.Binned.from_arrays(
        reaches.counts[first:stop] * gain / 0.05,
        bin_size="50 ms",
        kind="rates",
        unit_ids=reaches.unit_ids,
        behaviour={
            "force": velocity[first:stop] * pq.N,
            "heading": np.arctan2(*velocity[first:stop].T) * pq.rad,
        },
        channel_names={"force": ["fx", "fy"]},
        circular={"heading": True},
    )


def r2(decoder, data):
    scores = nd.score(decoder.decode(data), data)
    return scores.query("variable == 'force' and metric == 'r2' and axis == 'all'").value.item()


gains = np.where(np.arange(32) % 2, 3.0, 1.0)
monday, morning, evening = day(0, 2400, 1.0), day(2400, 3600, gains), day(3600, 4700, gains)
decoder = nd.get_decoder("kalman", lag="100 ms", guard_units=False).fit(monday)
assert list(decoder.variables) == ["force", "heading"] and decoder.input_features.kind == "rates"

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    unadapted = r2(decoder, evening)
assert any(each.category is nd.DriftWarning for each in caught)
assert all(issubclass(each.category, UserWarning) for each in caught)
assert decoder.drift(morning).loc["population", "status"] == "changed"

stream = decoder.stream()
assert r2(decoder.adapt(morning), evening) > max(unadapted, 0.5)
stream.update(decoder)
assert stream.step(evening.counts[0])[stream.columns["force"]].shape == (2,)
assert r2(decoder.recalibrate(morning), evening) > 0.5
assert r2(nd.get_decoder("linear_filter").fit([monday, morning]), evening) > 0.5
assert r2(nd.blend(["kalman", "linear_filter"]).fit(monday), monday) > 0.5
