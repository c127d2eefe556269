"""Tables and figures from plain arrays, with a regressor of scikit-learn among the decoders."""

from matplotlib.figure import Figure
from sklearn.linear_model import Ridge

import neo_decoders as nd
from neo_decoders.interop import RegressorDecoder

made = nd.bin_block(nd.simulation.pinball(n_units=16, duration="60 s"), "50 ms")
data = nd.Binned.from_arrays(made.counts, bin_size="50 ms", position=made.position.magnitude)
decoders = {"kalman": "kalman", "ridge": RegressorDecoder(Ridge())}

table = nd.compare(decoders, nd.smooth_rates(data, "100 ms"), n_folds=3, metrics=["mse", "r2"])
means = table.query("axis == 'all' and metric == 'r2'").groupby(["decoder", "variable"]).value
assert (table.error == "").all() and (means.size() == 3).all() and len(means) == 4
assert set(table.axis) == {"x", "y", "all"}

tests = nd.sign_test(nd.compare(decoders, data, n_folds=3, per_trial=True, metrics=["mse"]))
assert list(tests.decoder) == ["kalman", "ridge"] and tests.wins[0] == tests.losses[1]

train, test = data.split(0.8)
decoded = nd.get_decoder("kalman").fit(train).decode(test)
axes = nd.plots.plot_traces(decoded, test, duration="5 s", axes=Figure().subplots(2))
assert len(axes) == 2 and nd.plots.plot_scores(table, ax=Figure().subplots()).get_yticklabels()
