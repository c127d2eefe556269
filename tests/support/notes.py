"""Checks of warnings and errors by what they carry, so that no test depends on their words."""

from contextlib import contextmanager

import pytest

from neo_decoders.exceptions import DecodingWarning, InputError


@contextmanager
def warns_of(topic, category=DecodingWarning):
    """The block must warn on `topic`. Afterwards the list that it gives holds those notes."""
    found = []
    with pytest.warns(category) as caught:
        yield found
    notes = [getattr(each.message, "note", None) for each in caught]
    found += [note for note in notes if note and note.topic == topic]
    assert found, f"no warning on {topic}: {[str(each.message) for each in caught]}"


@contextmanager
def refuses(option, *subjects):
    """The block must raise an InputError that points at `option`, and names `subjects`."""
    with pytest.raises(InputError) as caught:
        yield caught
    assert caught.value.option == option, caught.value
    assert set(subjects) <= set(caught.value.subjects), caught.value
