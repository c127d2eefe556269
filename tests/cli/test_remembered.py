"""A saved decoder remembers how its file was read."""

import numpy as np
import pytest
from scipy.io import savemat

import neo_decoders as nd
from support.command import NAMES, record, run, succeed, write_binned


def test_decode_needs_no_flags_and_says_which_it_used(saved, held_out):
    bare, typed = record("decode", saved, held_out), record("decode", saved, held_out, *NAMES)
    assert bare["scores"] == typed["scores"] != [] and typed["remembered_flags"] == []
    assert sorted(bare["remembered_flags"]) == sorted(NAMES)
    assert "as the training file was: --" in succeed("decode", saved, held_out).out
    assert "--position kin" in succeed("info", saved).out


def test_a_decoder_that_was_fitted_in_python_remembers_too(train, held_out):
    block = nd.read(train, counts="rate", position="kin", bin_size="50 ms", length_unit="cm")
    nd.get_decoder("kalman").fit(block).save("k.npz")
    assert record("decode", "k.npz", held_out)["scores"][0]["unit"] == "cm**2"


def test_a_typed_flag_replaces_its_own_and_leaves_the_others(saved, held_out, halves):
    savemat("other.mat", {"n": halves[1].counts, "kin": halves[1].position.magnitude})
    found = record("decode", saved, "other.mat", "--counts", "n")
    assert found["scores"] == record("decode", saved, held_out)["scores"]
    assert "Unknown variable 'rate'" in run("decode", saved, "other.mat").err


def test_retyping_the_flags_of_the_spikes_alone_decodes_without_scoring(saved, held_out):
    assert (
        record("decode", saved, held_out, "--counts", "rate", "--bin-size", "50ms")["scores"] == []
    )
    assert record("decode", saved, held_out, "--counts", "rate")["scores"]


def test_a_file_without_the_trials_is_still_scored(halves, held_out):
    write_binned("trials.mat", halves[0], edges=np.array([[0, 300], [300, 700]]))
    succeed("fit", "trials.mat", *NAMES, "--trials", "edges", "--first-bin", "0", "-o", "k.npz")
    found = record("decode", "k.npz", held_out)
    assert found["scores"] and "--trials" not in found["remembered_flags"]


def test_columns_of_a_second_file_are_never_taken_from_the_first(halves):
    table = {"delimiter": ",", "fmt": "%g"}
    np.savetxt("kin.csv", halves[0].position.magnitude, **table)
    for name, half in zip("ab", halves, strict=True):
        np.savetxt(f"{name}.csv", half.counts, **table)
    words = ["--counts", ",".join(f"column{n + 1}" for n in range(12)), "--bin-size", "50ms"]
    words += ["--position", "column1,column2"]
    succeed("fit", "a.csv", "--behaviour-file", "kin.csv", *words, "-o", "k.npz")
    assert record("decode", "k.npz", "b.csv")["scores"] == []


def test_wider_bins_and_labels_are_remembered(train, held_out, halves):
    words = ["--rebin", "100ms", "-d", "epoch_kalman:switch=labels", "--window", "none"]
    succeed("fit", train, *NAMES, *words, "-o", "k.npz")
    found = record("decode", "k.npz", held_out)
    typed = record("decode", "k.npz", held_out, *NAMES, "--window", "none")
    assert found["n_bins"] == len(halves[1]) // 2
    assert found["scores"][0]["value"] == pytest.approx(typed["scores"][0]["value"])
