"""The template plugin, installed and uninstalled with pip in an environment of its own."""

import json
import shutil
import site
import subprocess
import sysconfig
import venv
from importlib.metadata import distribution
from importlib.util import find_spec
from pathlib import Path

import pytest

TEMPLATE = Path(__file__).parents[1] / "plugins" / "template"
DECODER = "smoothed_regression"


def borrow_packages(folder):
    """Link every installed package into `folder`, but for the template itself."""
    folder.mkdir()
    sources = site.getsitepackages() + [site.getusersitepackages()] * bool(site.ENABLE_USER_SITE)
    entries = {entry.name: entry for source in sources[::-1] for entry in Path(source).glob("*")}
    for name, entry in entries.items():
        if "neo_decoders_template" not in name and name != "__pycache__":
            try:
                (folder / name).symlink_to(entry, target_is_directory=entry.is_dir())
            except OSError as error:
                pytest.skip(f"symbolic links cannot be made here: {error}")


@pytest.fixture
def python(tmp_path):
    """Run the Python of a new environment, which borrows its packages, and return the output."""
    home, borrowed = tmp_path / "environment", tmp_path / "borrowed"
    venv.create(home, with_pip=not find_spec("pip"), symlinks=True)
    paths = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    borrow_packages(borrowed)
    loader = f"import site; site.addsitedir({str(borrowed)!a})\n"
    Path(paths["purelib"], "borrowed.pth").write_text(loader)

    def run(*arguments):
        command = [shutil.which("python", path=paths["scripts"]), *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def listed_plugins(python):
    """The output of `neo-decoders plugins --json`, started as its console script starts it."""
    script = distribution("neo-decoders").entry_points["neo-decoders"]
    launch = f"import sys, {script.module}; sys.exit({script.module}.{script.attr}())"
    return json.loads(python("-c", launch, "plugins", "--json"))["plugins"]


def test_the_command_finds_the_template_only_while_it_is_installed(python, tmp_path):
    before = listed_plugins(python)
    assert DECODER not in str(before)

    offline = ["--no-index", "--no-build-isolation"] if find_spec("hatchling") else []
    source = shutil.copytree(TEMPLATE, tmp_path / "template")
    python("-m", "pip", "install", "--no-deps", "--no-cache-dir", *offline, source)
    [added] = [plugin for plugin in listed_plugins(python) if plugin not in before]
    assert (added["name"], added["decoders"], added["errors"]) == ("template", [DECODER], [])

    python("-m", "pip", "uninstall", "--yes", "neo-decoders-template")
    assert listed_plugins(python) == before
