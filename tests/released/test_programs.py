"""Programs and a plugin that ran on release 0.1.0. They are never edited: the package is."""

import runpy
from pathlib import Path

import pytest

PROGRAMS = Path(__file__).with_name("programs")


@pytest.mark.parametrize(
    "name", ["decode_and_stream", "compare_and_plot", "run_the_command", "use_the_plugin"]
)
def test_a_program_written_for_the_release_still_runs(name, install, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if name == "use_the_plugin":
        install("lab_plugin", (PROGRAMS / "lab_plugin.py").read_text(encoding="utf-8"))
    runpy.run_path(str(PROGRAMS / f"{name}.py"))
