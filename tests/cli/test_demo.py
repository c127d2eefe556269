import importlib

import pytest

from support.command import Html, record, refusal, succeed


@pytest.fixture(autouse=True)
def smaller(monkeypatch):
    demo = importlib.import_module("neo_decoders.cli.demo")
    monkeypatch.setattr(demo, "N_UNITS", 24)
    monkeypatch.setattr(demo, "N_TRIALS", 32)
    monkeypatch.setattr(demo, "N_FOLDS", 2)


def test_two_demos_in_one_folder_overwrite_nothing(tmp_path, request):
    first = succeed("demo")
    assert "Nothing here is real data" in first.err and "compiles" in first.err
    for part in ("Simulated", "Ranked by position MSE", "d-ratio", "neo-decoders-demo.png"):
        assert part in first.out
    plot = tmp_path / "neo-decoders-demo.png"
    assert plot.read_bytes().startswith(b"\x89PNG")
    plot.write_bytes(b"mine")

    request.getfixturevalue("undrawn")
    second = record("demo", "--report", "demo.html")
    assert second["simulated"] and second["plot"] == "neo-decoders-demo-2.png"
    assert second["ranking"][0]["scores"]["velocity_r2"]["mean"] > 0.3 and not second["failures"]
    assert plot.read_bytes() == b"mine"
    text = Html((tmp_path / "demo.html").read_text(encoding="utf-8")).text
    for part in ("Nothing here is real data", "Traces", "Paths", "Subspaces", "Tuning"):
        assert part in text
    assert "--overwrite" in refusal("demo", "--plot", plot)
