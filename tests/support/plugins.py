"""A fixture that installs plugins for one test."""

import importlib
import sys
import textwrap

import pytest

from neo_decoders.registry.discovery import registry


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
