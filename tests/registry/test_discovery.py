import sys
from importlib.metadata import EntryPoint

import pytest

import neo_decoders as nd
from neo_decoders.registry import lookup
from neo_decoders.registry.discovery import Registry
from support.decoders import BUILT_IN
from support.linear import recording, value

GOOD = """
import neo
class Mine(nd.Decoder):
    name = "mine"
@nd.hookimpl
def register_decoders():
    return [Mine]
@nd.hookimpl
def register_metrics():
    return [nd.Metric("bias", lambda estimate, truth, std: (estimate - truth).mean(axis=0), "{}")]
@nd.hookimpl
def register_readers():
    return [nd.Reader("own", lambda path: path.suffix == ".own", lambda path: neo.Block("own"))]
"""
HOOK = "@nd.hookimpl\ndef register_decoders"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put plugins with these sources in place of the installed ones."""

    def make(**sources):
        for name, source in sources.items():
            (tmp_path / f"plugin_{name}.py").write_text(f"import neo_decoders as nd\n{source}")
            sys.modules.pop(f"plugin_{name}", None)
        monkeypatch.syspath_prepend(tmp_path)
        registry = Registry(
            [EntryPoint(name, f"plugin_{name}", "neo_decoders") for name in sources]
        )
        monkeypatch.setattr(lookup, "registry", lambda: registry)
        return registry

    return make


def test_the_built_ins_come_through_the_hooks_without_errors(install):
    [built_in] = install().plugins()
    assert (list(built_in.provides["decoders"]), built_in.errors) == (BUILT_IN, [])


def test_a_plugin_adds_a_decoder_a_metric_and_a_reader(install, tmp_path):
    install(good=GOOD)
    data = recording(200)
    decoded = nd.get_decoder("kalman").fit(data).decode(data)
    bias = (decoded.position - data.position).magnitude.mean()
    assert value(nd.score(decoded, data), "bias") == pytest.approx(bias)
    (tmp_path / "file.own").write_text("1,2\n3,4\n")
    assert nd.read(tmp_path / "file.own").name == "own"
    assert nd.list_decoders() == [*BUILT_IN, "mine"]


@pytest.mark.parametrize(
    ("source", "error"),
    [
        ("import no_such_module", "No module named 'no_such_module'"),
        ("raise SystemExit(3)", "SystemExit"),
        ("def (", "SyntaxError"),
        ("def register_decoders(): return []", "implements no hook"),
        ("@nd.hookimpl\ndef register_decoder(): return []", "Did you mean 'register_decoders'"),
        (f"{HOOK}(extra): return []", "extra"),
        (f"{HOOK}(): return 1 / 0", "ZeroDivisionError"),
        (f"{HOOK}(): return [dict]", "not a subclass of neo_decoders.Decoder"),
        (f"{HOOK}(): return [nd.Decoder]", "has no name"),
        (f"{HOOK}(): return [type('K', (nd.Decoder,), dict(name='kalman'))]", "already taken"),
    ],
)
def test_a_broken_plugin_is_listed_with_its_error_and_stops_nothing(install, source, error):
    _, broken, good = install(broken=source, good=GOOD).plugins()
    assert error in " ".join(broken.errors)
    assert (good.errors, nd.list_decoders()) == ([], [*BUILT_IN, "mine"])
    assert type(nd.get_decoder("kalman")).__name__ == "Kalman"
    with pytest.raises(ValueError, match="plugins have errors: broken"):
        nd.get_decoder("theirs")
