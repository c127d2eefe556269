"""The JSON, the terminal and the report show the same notes."""

import numpy as np
import pytest
from scipy.io import savemat

import neo_decoders as nd
from neo_decoders.notes import Note, as_records, attach
from support.command import NAMES, Html, record, succeed, write_binned

QUIET = ("--select-between", "1s,")


@pytest.fixture
def silent(tmp_path, halves):
    """A training file whose unit 3 never fires."""
    counts = halves[0].counts * (np.arange(12) != 3)
    return write_binned(tmp_path / "silent.mat", halves[0].replace(counts=counts))


def on(topic, found):
    return [note for note in found["notes"] if note["topic"] == topic]


def test_a_fits_notes_are_the_saved_decoders_and_come_first_when_it_decodes(silent, held_out):
    fitted = record("fit", silent, *NAMES, *QUIET, "-o", "k.npz")
    assert fitted["notes"] == as_records(nd.get_notes(nd.load_decoder("k.npz")))
    assert fitted["warnings"] == [note["message"] for note in fitted["notes"] if note["warned"]]
    assert on("unused_units", fitted)[0]["subjects"] == ["3"]
    assert record("info", "k.npz")["notes"] == fitted["notes"]

    decoded = record("decode", "k.npz", held_out)
    assert decoded["notes"][: len(fitted["notes"])] == fitted["notes"]
    assert on("remembered_flags", decoded)
    assert not set(fitted["warnings"]) & set(decoded["warnings"])


def test_quieter_notes_are_counted_unless_they_are_asked_for(silent):
    words = ["fit", silent, *NAMES, *QUIET, "-o", "k.npz", "--overwrite"]
    notes, brief, full = record(*words)["notes"], succeed(*words), succeed(*words, "--notes")
    quiet = [note["message"] for note in notes if not note["warned"]]
    assert brief.out.splitlines()[-1].startswith(f"{len(quiet)} quieter note")
    assert "--notes" in brief.out and "--notes" not in full.out and brief.err == full.err
    for note in notes:
        assert note["message"] not in brief.out
        assert (note["message"] in full.out) != (note["message"] in full.err)


def test_a_command_without_notes_does_not_mention_them():
    assert record("plugins")["notes"] == [] and "--notes" not in succeed("plugins").out


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("more", [QUIET, ("test.mat", "--jobs", "1")])
def test_the_report_lists_the_notes_of_the_json_once_each(silent, held_out, tmp_path, more):
    words = [*NAMES, "-d", "kalman,optimal_linear", "--folds", "2", "--report", "page.html"]
    found = record("compare", silent, *more, *words)
    messages = [note["message"] for note in found["notes"]]
    assert len(on("unused_units", found)) == 1 and len(set(messages)) == len(messages)
    assert all(note["stage"] for note in found["notes"])
    page = Html((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert all(message in page.text for message in messages)


def test_a_reading_that_is_thrown_away_leaves_no_note(saved, halves, monkeypatch):
    from neo_decoders.loading import reading

    def noting(file, options, read=reading.read_file):
        nd.notes.warn("guessed", "attempt", f"With position: {'position' in options}.")
        return read(file, options)

    monkeypatch.setattr(reading, "read_file", noting)
    savemat("spikes.mat", {"rate": halves[1].counts})
    found = record("decode", saved, "spikes.mat")
    assert [note["message"] for note in on("attempt", found)] == ["With position: False."]
    assert "With position: True." not in found["warnings"] and on("no_behaviour", found)


def test_notes_that_a_file_holds_are_listed_and_not_warned_of_again(halves):
    pytest.importorskip("nixio")
    from neo.io import NixIO

    block = halves[0].to_neo()
    attach(block, [Note("read", "mended", "earlier", "Mended long ago.", warned=True)])
    with NixIO("a.nix", "ow") as file:
        file.write_block(block)
    found = record("fit", "a.nix", "-o", "k.npz")
    assert on("earlier", found) and "Mended long ago." not in found["warnings"]


def test_info_prints_the_notes_and_still_ends_with_the_next_command(train):
    words = ["info", train, *NAMES, *QUIET]
    found, shown = record(*words), succeed(*words)
    assert found["notes"] and all(n["message"] in shown.out + shown.err for n in found["notes"])
    assert shown.out.rstrip().endswith(found["next_command"])
