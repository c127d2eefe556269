import pickle

import pytest
import quantities as pq

import neo_decoders as nd
from neo_decoders.cli.notation import CommandNotation, typed_reader_options
from neo_decoders.messages import spell, spell_call, using


@pytest.fixture
def notation():
    switches = frozenset({"--average", "--waveforms"})
    flags = {"--bin-size", "--position", "--folds", "--unit-of", "--window", "--lag", "--state"}
    made = CommandNotation(switches | flags, switches, reader_options={"gain", "window"})
    made.add_decoder(nd.get_decoder("kalman"))
    made.add_decoder(nd.get_decoder("linear_filter"))
    made.add_reader(lambda path, state, lag=0, probe="a", position=None, **others: None)
    return pickle.loads(pickle.dumps(made))


@pytest.mark.parametrize(
    ("name", "value", "spelt"),
    [
        ("bin_size", "50 ms", "--bin-size 50ms"),
        ("bin_size", 0.07 * pq.s, "--bin-size 0.07s"),
        ("bin_size", ..., "--bin-size"),
        ("position", "kin[:,0:2]", "--position 'kin[:,0:2]'"),
        ("position", "hand x", "--position 'hand x'"),
        ("position", None, "--position none"),
        ("state", ("position", "velocity"), "--read-option state=position,velocity"),
        ("probe", "b", "--read-option probe=b"),
        ("lag", "auto", "--lag auto"),
        ("kind", "rates", "--rates"),
        ("n_folds", 1, "--folds 1"),
        ("average", True, "--average"),
        ("unit_of", {"emg": "mV", "force": "N"}, "--unit-of emg=mV --unit-of force=N"),
        ("gain", ..., "--read-option gain=VALUE"),
        ("window", "a b", "--read-option 'window=a b'"),
        ("steady_state", False, "-d kalman:steady_state=false"),
        ("guard_units", True, "-d NAME:guard_units=true"),
        ("n_resamples", 3, "n_resamples=3"),
    ],
)
def test_an_option_is_spelt_as_it_is_typed(notation, name, value, spelt):
    with using(notation):
        assert spell(name, value) == spelt


def test_a_function_is_spelt_as_its_flag_or_command(notation):
    with using(notation):
        assert spell_call("adapt") == "--adapt" and spell_call("label_epochs") == "--window"
        assert spell_call("cross_validate") == "neo-decoders compare"
        assert spell_call("from_mne") == "from_mne() in Python"
    assert spell_call("adapt") == "adapt()"


def test_a_plugins_option_is_known_however_it_was_typed():
    words = ["--read-option", "window=3", "--read-option=probe-id=a=b", "--lag", "x=1"]
    assert typed_reader_options(words) == {"window", "probe_id"}
