import importlib
import sys
import textwrap

import pytest

import neo_decoders as nd
from neo_decoders.registry.discovery import registry
from support.command import NAMES, succeed, write_binned


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NEO_DECODERS_PROGRESS", "0")
    monkeypatch.delenv("NEO_DECODERS_TRACEBACK", raising=False)


@pytest.fixture(scope="session")
def halves():
    block = nd.simulation.pinball(n_units=12, duration="60 s", bin_size="50 ms")
    data = nd.bin_block(block)
    whole = nd.Binned.from_arrays(data.counts, bin_size="50 ms", position=data.position)
    return whole.split(0.6)


@pytest.fixture
def train(tmp_path, halves):
    return write_binned(tmp_path / "train.mat", halves[0])


@pytest.fixture
def held_out(tmp_path, halves):
    return write_binned(tmp_path / "test.mat", halves[1])


@pytest.fixture
def saved(tmp_path, train):
    succeed("fit", train, *NAMES, "--lag", "100ms", "-o", "kalman.npz")
    return tmp_path / "kalman.npz"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a plugin with this source on the path, with the metadata that pip would write."""
    site, modules = tmp_path / "site", []
    site.mkdir()
    monkeypatch.syspath_prepend(site)

    def add(name, source):
        (site / f"{name}.py").write_text(textwrap.dedent(source))
        (about := site / f"{name}-1.0.dist-info").mkdir()
        (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (about / "entry_points.txt").write_text(f"[neo_decoders]\n{name} = {name}\n")
        modules.append(name)
        importlib.invalidate_caches()
        registry.cache_clear()

    yield add
    for name in modules:
        sys.modules.pop(name, None)
    registry.cache_clear()
