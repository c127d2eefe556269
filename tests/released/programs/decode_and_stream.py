"""Fit, score, save, export, stream and recalibrate, as the README of 0.1.0 showed."""

import numpy as np
import quantities as pq

import neo_decoders as nd

block = nd.simulation.center_out(n_units=32, duration="60 s")
train, test = nd.bin_block(block, 50 * pq.ms).split(0.8)
decoder = nd.get_decoder("kalman", lag=100 * pq.ms).fit(train)
decoded = decoder.decode(test)

scores = nd.score(decoded, test).set_index(["variable", "metric", "axis"])["value"]
error = ((decoded.position - test.position).magnitude ** 2).sum(axis=1).mean()
assert np.isclose(scores["position", "mse", "all"], error)
assert scores["velocity", "r2", "x"] > 0.3 and scores["velocity", "angular_error", "all"] < 90
lower, upper = decoded.interval("position", level=0.95)
assert np.all(lower < upper) and decoder.tuning_.shape == (32, 6)

decoder.save("kalman.npz")
stream = nd.load_decoder("kalman.npz").stream()
x, y, vx, vy = np.array([stream.step(counts) for counts in test.counts]).T
np.testing.assert_allclose(np.c_[x, y], decoded.position.magnitude, atol=1e-6)
np.testing.assert_allclose(np.c_[vx, vy], decoded.velocity.magnitude, atol=1e-6)

stream.update(decoder.recalibrate(test, half_life="30 s"))
stream = decoder.stream(t_start="12 s", wait="5 ms")
ids = np.array(stream.unit_ids)[[3, 0, 3]]
assert len(stream.feed([12.01, 12.04, 12.07] * pq.s, ids, until=12.11 * pq.s)) == 2

nd.write_decoded(decoded, "estimate.csv")
assert abs(nd.read_decoded("estimate.csv").position - decoded.position).max() < 1e-6 * pq.cm
signals = [signal.name for signal in decoded.to_neo().segments[0].analogsignals]
assert signals[:2] == ["position", "velocity"] and "position_std" in signals
