import pickle
import subprocess
import sys

import neo
import pandas as pd
import pytest

import neo_decoders as nd
from neo_decoders import exceptions, messages, notes


@pytest.mark.parametrize(
    ("action", "category"),
    [
        ("guessed", exceptions.GuessWarning),
        ("mended", exceptions.RepairWarning),
        ("clipped", exceptions.RepairWarning),
        ("left out", exceptions.ExclusionWarning),
        ("questioned", exceptions.DataWarning),
        ("drifted", nd.DriftWarning),
    ],
)
def test_a_warning_has_a_class_carries_its_note_and_points_at_the_users_line(action, category):
    with pytest.warns(category) as caught, notes.collect("fit") as made:
        notes.warn(action, "topic", "Words.", [3])
    assert made == [nd.Note("fit", action, "topic", "Words.", ("3",), True)]
    assert pickle.loads(pickle.dumps(caught[0].message)).note == made[0]
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_notes_reach_enclosing_blocks_unless_held_or_muted():
    with notes.collect("fit") as outer:
        with notes.collect("bin"):
            notes.note("guessed", "passed", "")
        with notes.collect(hold=True) as held:
            notes.warn("guessed", "held", "")
        with notes.muted("muted"):
            notes.warn("guessed", "muted", "")
            notes.note("guessed", "other", "")
    assert [(each.stage, each.topic) for each in outer] == [("bin", "passed"), ("fit", "other")]
    assert [each.topic for each in held] == ["held"]


@pytest.mark.parametrize("make", [neo.Block, pd.DataFrame])
def test_a_block_or_table_keeps_each_note_once(make):
    result, note = make(), nd.Note("read", "guessed", "topic", "Words.", ("a",))
    assert nd.get_notes(result) == []
    notes.attach(result, [note])
    notes.attach(result, [note])
    assert nd.get_notes(result) == [note]


def test_an_error_carries_its_option_across_processes():
    with pytest.raises(exceptions.InputError) as caught:
        messages.check_choice("kind", "count", ["counts", "rates"])
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.option, error.subjects) == ("kind", ("count",))


def test_the_first_use_of_elephant_keeps_the_users_warning_filters():
    program = (
        "import warnings, neo_decoders as nd\n"
        "data = nd.Binned.from_arrays([[1], [2], [0]], bin_size='50 ms')\n"
        "warnings.simplefilter('error', UserWarning)\n"
        "nd.smooth_rates(data, '100 ms')\n"
        "print(next(f[0] for f in warnings.filters if f[2] is UserWarning and f[1] is None))"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout.strip() == "error", run.stderr
