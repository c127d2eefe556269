import warnings

from neo_decoders.evaluation.fit_notes import FitNotes, publish_summary
from neo_decoders.exceptions import ExclusionWarning
from neo_decoders.notes import Note, collect
from support.notes import warns_of


def silent(*units, warned=False):
    return Note("fit", "left out", "silent", f"Left out {', '.join(units)}.", units, warned)


def test_a_kind_is_published_once_with_all_its_subjects_and_its_count():
    fits = [FitNotes([silent("a")]), FitNotes([]), FitNotes([silent("b", "c", warned=True)])]
    with collect() as made, warns_of("silent", ExclusionWarning) as warned:
        [note] = publish_summary(fits)
    assert made == warned == [note]
    assert note.subjects == ("a", "b", "c")
    assert note.message.startswith("Left out b, c.")
    assert "2 of 3" in note.message
    assert "a, b, c" in note.message


def test_decoders_and_recordings_are_named_only_where_they_differ():
    def summary(has_it):
        pairs = [(decoder, day) for decoder in ("kalman", "ridge") for day in ("mon", "tue")]
        fits = [FitNotes([silent("a")] if has_it(*pair) else [], *pair) for pair in pairs]
        [note] = publish_summary(fits)
        return {name for name in ("kalman", "ridge", "mon", "tue") if name in note.message}

    assert summary(lambda decoder, day: True) == set()
    assert summary(lambda decoder, day: decoder == "ridge") == {"ridge"}
    assert summary(lambda decoder, day: day == "tue") == {"tue"}
    assert summary(lambda *pair: pair == ("kalman", "mon")) == {"kalman", "mon"}


def test_kinds_go_by_stage_action_and_topic_and_never_by_words():
    note = silent("a")
    others = [note._replace(topic="rare"), note._replace(action="clipped")]
    others += [note._replace(stage="decode"), note._replace(message="Quite other words.")]
    with warnings.catch_warnings(action="error"):
        assert len(publish_summary(FitNotes([each]) for each in [note, *others])) == 4


def test_a_lone_fit_keeps_its_words():
    assert publish_summary([FitNotes([silent("a"), silent("a")], "kalman")]) == (silent("a"),)
    [both] = publish_summary([FitNotes([silent("a"), silent("b")])])
    assert both.message == "Left out a. Left out b."
