"""What programs can see of the package, as plain values that two releases can be compared by.

Each release has a snapshot, `surface-VERSION.json`. At a new release, run from the folder `tests`:

    python -m released.surface
"""

import contextlib
import importlib
import inspect
import json
import re
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import typer

import neo_decoders as nd
from support.command import NAMES, record, write_binned
from support.decoders import BUILT_IN

FOLDER = Path(__file__).parent
PACKAGES = (
    "",
    ".analysis",
    ".exceptions",
    ".interop",
    ".interop.ezmsg",
    ".plots",
    ".simulation",
    ".testing",
)

_PROTOCOLS = {"__call__", "__contains__", "__enter__", "__getitem__", "__iter__", "__len__"}
_TRIALS = ("--trials", "edges", "--first-bin", "0", "--targets", "goals")
_QUICK = ("--folds", "2", "--lag", "100ms")
_RUNS = {
    "info of variables": ("info", "a.mat"),
    "info of a recording": ("info", "a.mat", *NAMES, *_TRIALS),
    "compare": ("compare", "a.mat", *NAMES, *_TRIALS, *_QUICK, "-d", "kalman,optimal_linear"),
    "compare --test": ("compare", "a.mat", "--test", "b.mat", *NAMES, "-d", "kalman"),
    "fit": ("fit", "a.mat", *NAMES, "-o", "kalman.npz"),
    "info of a decoder": ("info", "kalman.npz"),
    "decode": ("decode", "kalman.npz", "b.mat", *NAMES, "--realtime", "--speed", "1e6"),
    "decode --adapt": ("decode", "kalman.npz", "a.mat", "--adapt", "10s"),
    "epochs": ("epochs", "a.mat", *NAMES, *_TRIALS, *_QUICK, "--window=2.5cm", "--components=3"),
    "plugins": ("plugins",),
    "demo": ("demo",),
}


def parameters(function):
    """Each parameter as "kind name" or "kind name=default", in order."""
    return [
        f"{each.kind.name.lower()} {each.name}"
        + ("" if each.default is each.empty else f"={_spelt(each.default)}")
        for each in inspect.signature(function).parameters.values()
    ]


def _spelt(default):
    """A default in a form that does not depend on the versions of other libraries."""
    if hasattr(default, "dimensionality"):
        return f"{float(default.simplified):g} {default.simplified.dimensionality}"
    return re.sub(r" at 0x[0-9a-f]+", "", repr(default))


def members(kind):
    """The public methods of a class with their parameters, and its attributes with None."""
    names = set()
    for base in (base for base in kind.__mro__ if base.__module__.startswith("neo_decoders")):
        names |= {*vars(base), *inspect.get_annotations(base)}
        if inspect.isfunction(constructor := vars(base).get("__init__")):
            names |= {name for name in constructor.__code__.co_names if _assigns(base, name)}
    found = {"__init__": None if issubclass(kind, Warning) else parameters(kind)}
    for name in sorted(name for name in names if name[0] != "_" or name in _PROTOCOLS):
        member = getattr(kind, name, None)
        is_method = callable(member) and inspect.isroutine(member)
        found[name] = parameters(member) if is_method else None
    return found


def _assigns(kind, name):
    return re.search(rf"self\.{name}\b[^=\n(]* = ", inspect.getsource(kind))


def public_names():
    """Every function, class, method and attribute by its dotted name, with any parameters."""
    things = {f"get_decoder({name})": type(nd.get_decoder(name)) for name in BUILT_IN}
    for package in PACKAGES:
        module = importlib.import_module(f"neo_decoders{package}")
        things |= {f"nd{package}.{name}": getattr(module, name) for name in module.__all__}
    found = {}
    for name, thing in things.items():
        if inspect.isclass(thing):
            found |= {f"{name}.{member}": value for member, value in members(thing).items()}
        else:
            found[name] = parameters(thing) if inspect.isroutine(thing) else None
    return found


def hooks():
    from neo_decoders.registry import hooks

    return {
        name: parameters(hook)
        for name, hook in vars(hooks).items()
        if hasattr(hook, "neo_decoders_spec")
    }


def reaches():
    block = nd.simulation.center_out(n_units=12, n_trials=16, bin_size="50 ms")
    return nd.bin_block(block)


def fitted(name):
    """The built-in decoder of that name, fitted with its defaults."""
    with warnings.catch_warnings(action="ignore"):
        return nd.get_decoder(name).fit(nd.label_epochs(reaches(), window="2.5 cm"))


def flags():
    """What each flag takes, as "fit --output", and each argument by its place, as "fit 0"."""
    from neo_decoders.cli.app import _app

    program = typer.main.get_command(_app())
    return {
        f"{name} {spelling if spelling[0] == '-' else place}": _takes(each)
        for name, command in ({"neo-decoders": program} | program.commands).items()
        for place, each in enumerate(command.params)
        for spelling in each.opts
    }


def _takes(flag):
    return {
        "value": not getattr(flag, "is_flag", False),
        "repeats": bool(flag.multiple) or flag.nargs == -1,
        "required": flag.required,
        "default": flag.default if isinstance(flag.default, str | int | float) else None,
    }


def json_keys():
    """For a run of each command, the path of every key in what it prints with --json."""
    data, demo = reaches(), importlib.import_module("neo_decoders.cli.demo")
    smaller = mock.patch.multiple(demo, N_UNITS=12, N_TRIALS=16, N_FOLDS=2)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), smaller:
        write_binned("a.mat", data, edges=data.trials, goals=data.targets.magnitude)
        write_binned("b.mat", data[:100])
        found = {name: record(*words) for name, words in _RUNS.items()}
    found["plugins"]["parameters"] = {n: found["plugins"]["parameters"][n] for n in BUILT_IN}
    return {name: sorted(set(_paths(each))) for name, each in found.items()}


def _paths(value, path=""):
    if isinstance(value, dict):
        for key, each in value.items():
            yield f"{path}.{key}"
            yield from _paths(each, f"{path}.{key}")
    elif isinstance(value, list):
        for each in value:
            yield from _paths(each, f"{path}[]")


def _write_snapshot():
    attributes = {
        name: sorted(each for each in dir(fitted(name)) if re.fullmatch(r"[^_].*_", each))
        for name in BUILT_IN
    }
    parts = {"names": public_names(), "hooks": hooks(), "fitted": attributes}
    parts |= {"flags": flags(), "json": json_keys()}
    sections = [
        f' "{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n }"
        for title, part in parts.items()
    ]
    snapshot = FOLDER / f"surface-{nd.__version__}.json"
    snapshot.write_text("{\n" + ",\n".join(sections) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    _write_snapshot()
