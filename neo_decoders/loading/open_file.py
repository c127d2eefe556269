"""A file with its reader, parsed at most once however often it is asked about."""

import sys
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import neo

from neo_decoders.exceptions import InputError
from neo_decoders.io import nwb
from neo_decoders.io.builtin import VARIABLES
from neo_decoders.io.options import keywords_of, only
from neo_decoders.io.reader import Reader
from neo_decoders.io.variables.assembly import assemble
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import Layout
from neo_decoders.loading.formats import checked_path, folder_advice, reader_for, run_reader
from neo_decoders.loading.reader_options import Options, typed
from neo_decoders.loading.second_files import TRIAL_OPTIONS, behaviour_file_options


class OpenFile:
    """Of `options`, only those that say how to parse the file are used here."""

    def __init__(
        self, path: Any, options: Options, name: str = "path", reader: Reader | None = None
    ) -> None:
        if _is_nwb_file(path):
            self.path, self.reader = Path(path.container_source or "the NWBFile"), nwb.READER
            self.source = path
        else:
            self.path = self.source = checked_path(path, name)
            self.reader = reader or reader_for(self.path, options.get("format"))
        self._options = dict(options)

    @cached_property
    def variables(self) -> Variables | None:
        """The named arrays of a MATLAB, NumPy, HDF5 or text file. None for any other."""
        load = VARIABLES.get(self.reader.name)
        if load is None:
            return None
        if self.path.is_dir():
            raise InputError(folder_advice(self.path))
        return load(self.path, **only(self._options, *keywords_of(load)[0]))

    def layout(self, options: Options) -> Options:
        """Those of `options` that say which of its arrays is what, and those it makes plain."""
        own = set(Layout.__annotations__)
        if "behaviour_file" in options:
            own -= {*behaviour_file_options(options)}
        if only(options, "behaviour_file", "trials_file"):
            own -= {*TRIAL_OPTIONS}
        given = only(options, *own)
        return given if self.variables is None else dict(self.variables.complete(given))

    def holds(self, selection: Any) -> bool:
        """Whether `selection` names arrays in this file."""
        return self.variables is not None and self.variables.holds(selection)

    def run_reader(self, options: Options) -> neo.Block:
        """The reader's Block, from what has been parsed already."""
        if (variables := self.variables) is not None:
            layout = only(options, *Layout.__annotations__)
            return run_reader(self.reader, self.path, partial(assemble, variables, layout))
        read = partial(self.reader.read, self.source, **typed(self.reader, options))
        return run_reader(self.reader, self.path, read)


def _is_nwb_file(source: Any) -> bool:
    """Whoever holds an open ``NWBFile`` has imported pynwb."""
    return "pynwb" in sys.modules and isinstance(source, sys.modules["pynwb"].NWBFile)
