import pytest

import neo_decoders as nd
from support.command import NAMES, succeed, write_binned
from support.plugins import install  # noqa: F401 (a fixture)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NEO_DECODERS_PROGRESS", "0")
    monkeypatch.delenv("NEO_DECODERS_TRACEBACK", raising=False)


@pytest.fixture
def undrawn(monkeypatch):
    """Blank figures, for tests of a page's text: drawing takes most of a report's time."""
    for module in ("page", "charts"):
        monkeypatch.setattr(f"neo_decoders.report.{module}.render", lambda *_: b"")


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
