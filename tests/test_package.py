import subprocess
import sys

import pytest

import neo_decoders as nd
from neo_decoders import progress

HEAVY = {"elephant", "matplotlib", "mne", "pandas", "pynwb", "sklearn", "torch"}


def modules_after(code):
    script = f"import sys, neo_decoders as nd; {code}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_importing_the_package_loads_nothing_heavy():
    assert not modules_after("pass") & (HEAVY | {"numba", "scipy"})


def test_finding_decoders_loads_no_optional_library():
    assert not modules_after("nd.list_decoders()") & HEAVY


@pytest.mark.parametrize(
    "package", ["", "analysis", "exceptions", "interop", "plots", "simulation", "testing"]
)
def test_every_public_name_exists_and_is_documented(package):
    module = getattr(nd, package) if package else nd
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


def test_only_long_work_reports_progress_and_only_its_outer_loop(monkeypatch, capsys):
    assert list(progress.track(range(3), "Quick")) == [0, 1, 2]
    monkeypatch.setattr(progress, "QUIET_SECONDS", -1)
    for _ in progress.track(range(3), "Outer"):
        list(progress.track(range(3), "Inner"))
    assert capsys.readouterr().err == "Outer: 1 of 3\n"
