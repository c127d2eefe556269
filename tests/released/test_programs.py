"""Programs and a plugin that ran on a release. They are never edited: the package is."""

import runpy
from pathlib import Path

import pytest

PROGRAMS = Path(__file__).with_name("programs")
FOR_0_1 = ["decode_and_stream", "compare_and_plot", "run_the_command", "use_the_plugin"]
FOR_0_2 = ["decode_across_days", "convert_tables", "use_the_second_plugin"]
PLUGINS = {"use_the_plugin": "lab_plugin", "use_the_second_plugin": "second_plugin"}


@pytest.mark.parametrize("name", FOR_0_1 + FOR_0_2)
def test_a_program_written_for_the_release_still_runs(name, install, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if plugin := PLUGINS.get(name):
        install(plugin, (PROGRAMS / f"{plugin}.py").read_text(encoding="utf-8"))
    runpy.run_path(str(PROGRAMS / f"{name}.py"))
