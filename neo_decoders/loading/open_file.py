"""A file with its reader, parsed at most once however often it is asked about."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import neo

from neo_decoders.data.assembly.adapters import is_of
from neo_decoders.exceptions import InputError
from neo_decoders.io import nwb
from neo_decoders.io.options import (
    READ_OPTIONS,
    TRIAL_OPTIONS,
    behaviour_file_options,
    keywords_of,
    only,
)
from neo_decoders.io.reader import Reader
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import LAYOUT_OPTIONS, Layout
from neo_decoders.io.variables.objects import ObjectColumns
from neo_decoders.loading.files import checked_path, explaining_faults, folder_advice, reader_for
from neo_decoders.loading.reader_options import Options, typed
from neo_decoders.notes import Note, collect, publish


class OpenFile:
    """Of `options`, only those that say how to parse the file are used here."""

    def __init__(
        self, path: Any, options: Options, name: str = "path", reader: Reader | None = None
    ) -> None:
        if is_of(path, "pynwb", "NWBFile"):
            self.path, self.reader = Path(path.container_source or "the NWBFile"), nwb.READER
            self.source = path
        else:
            self.path = self.source = checked_path(path, name)
            self.reader = reader or reader_for(self.path, options.get("format"))
        own, takes_any = keywords_of(self.reader.read)
        unknown = options.keys() - READ_OPTIONS.keys() if takes_any else ()
        self.reader_options = only(options, *own, *unknown)
        self._notes: list[Note] = []

    @property
    def variables(self) -> Variables | None:
        """The file's named arrays, or None if its reader returns a Block."""
        return self.arrays if self.reader.returns == "series" else None

    @cached_property
    def arrays(self) -> Variables:
        """`variables`, for a file that is known to have them."""
        if self.path.is_dir() and not self.reader.recognises(self.path):
            raise InputError(folder_advice(self.path))
        options = typed(self.reader, self.reader_options)
        with collect("read", hold=True) as self._notes, explaining_faults(self.reader, self.path):
            found = self.reader.read(self.path, **options)
        if isinstance(found, Variables):
            return found
        if not isinstance(found, Mapping):
            raise self._wrong_result(found, "a mapping of named series")
        return ObjectColumns(self.path, list(found.items()), mostly_neural=False)

    def publish_notes(self) -> None:
        """Give the notes made in parsing the file, which a dry run may have been first to do."""
        for note in self._notes if self.variables is not None else ():
            publish(note)

    def read_block(self, options: Options) -> neo.Block:
        """Run a reader that returns a Block."""
        with explaining_faults(self.reader, self.path):
            block = self.reader.read(self.source, **typed(self.reader, options))
        if not isinstance(block, neo.Block):
            raise self._wrong_result(block, "a Block")
        return block

    def _wrong_result(self, found: Any, wanted: str) -> InputError:
        name = self.reader.name
        return InputError(f"The {name} reader returned {type(found).__name__}, not {wanted}.")

    def layout(self, options: Options) -> Options:
        """Those of `options` that say which of its arrays is what, and those found by name."""
        own = set(LAYOUT_OPTIONS)
        if "behaviour_file" in options:
            own -= {*behaviour_file_options(options)}
        if only(options, "behaviour_file", "trials_file"):
            own -= {*TRIAL_OPTIONS}
        given = only(options, *own)
        if self.variables is None:
            return given
        with collect(hold=True):
            return given | self.variables.find_options(Layout.parse(given))

    def holds(self, selection: Any) -> bool:
        """Whether `selection` names arrays in this file."""
        return self.variables is not None and self.variables.holds(selection)
