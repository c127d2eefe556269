import json
import os
import subprocess
import sys
import weakref

import numpy as np
import pytest
from scipy.io import savemat

import neo_decoders as nd
from neo_decoders.cli.notation import flag
from neo_decoders.cli.terminal import explain
from neo_decoders.io.options import READ_OPTIONS
from support.command import NAMES, record, refusal, run, succeed, write_binned

HEAVY = {"neo", "elephant", "numba", "pandas", "matplotlib", "scipy", "sklearn", "joblib", "torch"}


def python(*words, **environment):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def test_help_lists_the_commands_and_imports_nothing_heavy():
    result = python("-X", "importtime", "-m", "neo_decoders", "--help")
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0 and "typer" in imported and not HEAVY & imported
    for name in ("demo", "info", "compare", "fit", "decode", "epochs", "plugins"):
        assert name in result.stdout


def test_version_and_no_arguments():
    assert succeed("--version").out == f"neo-decoders {nd.__version__}\n"
    assert "Usage" in succeed().out


@pytest.mark.parametrize("command", ["info", "compare", "fit", "decode", "epochs"])
def test_every_option_of_read_is_a_flag(command):
    words = succeed(command, "--help").out.split()
    assert {flag(name) for name in READ_OPTIONS} | {"--json", "--read-option", "--notes"} <= set(
        words
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["compere"], "No such command"),
        (["compare"], "Missing argument"),
        (["compare", "train.mat", "--folds", "many"], "Invalid value for '--folds'"),
        (["compare", "trian.mat"], "Did you mean 'train.mat'?"),
        (["compare", "train.mat", *NAMES, "--lag", "100"], "--lag 100 has no unit"),
        (["compare", "train.mat", *NAMES, "--lag", "70ms"], "Use 50 ms, 100 ms or --lag auto."),
        (["compare", "train.mat", *NAMES[:4], "--bin-size", "50"], "--bin-size 50 has no unit"),
        (["compare", "train.mat", *NAMES[:4], "--bin-size", "5cm"], "is not a single time"),
        (["compare", "train.mat", *NAMES[:2], *NAMES[4:6]], "--position"),
        (["compare", "train.mat", *NAMES, "--folds", "1"], "--folds 1 is not usable"),
        (["compare", "train.mat", *NAMES, "--jobs", "0"], "--jobs 0"),
        (["compare", "train.mat", *NAMES, "-d", "kalmen"], "Did you mean 'kalman'?"),
        (["compare", "train.mat", *NAMES, "-d", "kalman:lga=1s"], "Did you mean 'lag'?"),
        (["compare", "train.mat", *NAMES, "-d", "kalman:140ms"], "not NAME=VALUE"),
        (["compare", "train.mat", *NAMES, "-d", "kalman,kalman"], "twice"),
        (["compare", "train.mat", *NAMES, "-d", "kalman", "--modes", "2"], "no parameter of"),
        (["compare", "train.mat", *NAMES, "-d", "kalman:lag=70ms"], "not a whole number"),
        (["compare", "train.mat", *NAMES, "--rank-by", "r2"], "velocity_r2"),
        (["compare", "train.mat", *NAMES, "--test", "train.mat"], "is the training file"),
        (["compare", "train.mat", *NAMES, "--test", "x", "--folds", "3"], "no --folds"),
        (["compare", "train.mat", *NAMES, "--report", "page.pdf"], ".html"),
        (["compare", "train.mat", *NAMES, "--read-option", "gain"], "NAME=VALUE"),
        (["compare", "train.mat", *NAMES, "--hold", "1s"], "--hold needs --window"),
        (["compare", "train.mat", *NAMES, "--rank-by", "emg_r2"], "Choose from: position_mse"),
        (["compare", "train.mat", *NAMES, "--adapt", "9s"], "for a later recording"),
        (["compare", "train.mat", "--test", "x", "--adapt", "9"], "--adapt 9 has no unit"),
        (["compare", "train.mat", "--test", "x", "--recalibrate"], "--adapt 120s"),
        (["compare", "train.mat", "--test", "x", "--hold-out", "each"], "Give one."),
        (["compare", "train.mat", "--hold-out", "each"], "two files or more"),
        (["compare", "train.mat", "--chance", "0"], "--chance 0 is not usable"),
        (["decode", "k", "train.mat", "--save-adapted", "a.npz"], "needs --adapt"),
        (
            ["decode", "k", "x", "--adapt", "9s", "--save-adapted=a.csv", "-o", "a.csv"],
            "two outputs",
        ),
        (["fit", "train.mat", *NAMES, "-o", "nowhere/k.npz"], "does not exist"),
        (["fit", "train.mat", *NAMES, "-o", "k.npz", "-d", "all"], "one at a time"),
        (["decode", "absent.npz", "train.mat", *NAMES], "absent.npz"),
        (["decode", "train.mat", "train.mat", *NAMES], "not a saved decoder"),
        (["decode", "k", "train.mat", "--smooth", "--realtime"], "later spikes"),
        (["decode", "k", "train.mat", "--speed", "2"], "needs --realtime"),
        (["decode", "k", "train.mat", "-o", "out.xlsx"], ".csv"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(train, words, message):
    assert message in refusal(*words)


def test_a_wrong_name_lists_what_the_file_holds(train):
    result = run("compare", train, *NAMES[2:], "--counts", "rates")
    assert result.status == 2 and "kin: (" in result.err
    assert "try: --counts rate --position kin" in result.err


def test_a_warning_is_one_line_and_is_in_the_json_too(tmp_path, halves):
    counts = halves[0].counts.copy()
    counts[:, 3] = 0
    path = write_binned(tmp_path / "silent.mat", halves[0].replace(counts=counts))
    words = ["compare", path, *NAMES, "-d", "kalman,optimal_linear"]
    (line,) = succeed(*words).err.splitlines()
    assert line.startswith("warning: ") and "silent" in line
    assert record(*words)["warnings"] == [line.removeprefix("warning: ")]


def test_names_are_neither_markup_nor_escapes(tmp_path):
    path = tmp_path / "[bold]a:smile:\x1b[31m.csv"
    path.write_text("unit,time (s)\n[/red]x\x9b2J,0.1\n[/red]x\x9b2J,0.5\n", encoding="utf-8")
    shown = succeed("info", path).out
    assert "[/red]x\\x9b2J" in shown and "[bold]a:smile:\\x1b[31m.csv" in shown
    both = shown + refusal("info", tmp_path / "\x1b]0;[/b]")
    assert "\x1b" not in both and "\x9b" not in both


def test_what_a_plugin_writes_stays_out_of_the_json(install, tmp_path):
    install("chatty", "import os; os.write(1, b'from compiled code')")
    path = os.pathsep.join([str(tmp_path / "site"), *sys.path])
    result = python("-m", "neo_decoders", "plugins", "--json", PYTHONPATH=path)
    assert "from compiled code" in result.stderr
    assert "chatty" in [plugin["name"] for plugin in json.loads(result.stdout)["plugins"]]


def test_tables_survive_an_ascii_terminal(train):
    words = ["-m", "neo_decoders", "compare", train, *NAMES, "-d", "optimal_linear"]
    result = python(*words, PYTHONIOENCODING="ascii")
    assert result.returncode == 0 and "+/-" in result.stdout and "cm^2" in result.stdout


def test_an_unforeseen_fault_gives_no_traceback_unless_asked(tmp_path, monkeypatch):
    savemat(path := tmp_path / "a.mat", {"a": 1})
    monkeypatch.setattr("neo_decoders.loading.describing.describe_file", lambda *_: 1 / 0)
    assert "Unexpected ZeroDivisionError" in refusal("info", path)
    monkeypatch.setenv("NEO_DECODERS_TRACEBACK", "1")
    with pytest.raises(ZeroDivisionError):
        run("info", path)


def test_what_was_read_is_let_go_before_running_out_of_memory_is_worded(train, monkeypatch):
    held = []

    def exhaust(*_):
        rows = np.zeros(1)
        held.append(weakref.ref(rows))
        try:
            raise MemoryError
        except MemoryError as error:
            raise MemoryError from error

    def word(error):
        assert held[0]() is None
        return explain(error)

    monkeypatch.setattr("neo_decoders.loading.describing.describe_file", exhaust)
    monkeypatch.setattr("neo_decoders.cli.app.explain", word)
    assert "not enough memory" in refusal("info", train)
