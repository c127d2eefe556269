import neo_decoders as nd
from support.command import NAMES, record, succeed

WORKING = """
    import numpy as np
    import quantities as pq

    import neo_decoders as nd

    print("a plugin that chats")

    class Still(nd.Decoder):
        name = "still"
        pause: pq.Quantity = 1 * pq.s

        def learn(self, training):
            self.pause_ = float(self.pause.rescale(pq.s))

        def advance(self, counts, memory):
            return nd.Estimate(np.zeros((len(counts), 2 * self.n_dims_)))

    def read(path, *, units="1"):
        return nd.simulation.pinball(n_units=int(units), duration="5 s")

    @nd.hookimpl
    def register_decoders():
        return [Still]

    @nd.hookimpl
    def register_readers():
        return [nd.Reader("made_up", lambda path: path.suffix == ".made", read)]

    @nd.hookimpl
    def register_metrics():
        return [nd.Metric("worst", lambda estimate, truth, std: abs(estimate - truth).max(), "{}")]
"""


def test_a_broken_plugin_is_shown_with_its_error_beside_the_others(install):
    install("broken_one", "raise RuntimeError('no [b]licence[/b] found')")
    install("working_one", WORKING)
    plugins = {plugin["name"]: plugin for plugin in record("plugins")["plugins"]}
    assert plugins["working_one"]["decoders"] == ["still"] and not plugins["working_one"]["errors"]
    assert "kalman" in plugins["built-in"]["decoders"]
    shown = succeed("plugins").out
    assert "broken_one 1.0): FAILED" in shown and "no [b]licence[/b] found" in shown
    assert "pause=1.0s" in shown


def test_a_plugins_decoder_metric_and_reader_options_reach_the_command(install, train, tmp_path):
    install("working_one", WORKING)
    succeed("fit", train, *NAMES, "-d", "still:pause=250ms", "-o", "still.npz")
    assert nd.load_decoder("still.npz").pause_ == 0.25
    assert "worst" in succeed("compare", train, *NAMES, "-d", "still").out
    (tmp_path / "a.made").write_text("anything")
    found = record("info", "a.made", "--read-option", "units=3")
    assert len(found["summary"]["units"]) == 3 and "--read-option units=3" in found["next_command"]
