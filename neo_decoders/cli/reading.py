"""The flags that say how a file is read and binned, and the recordings of a command.

`Reading` holds the flags that apply to every recording. `Sources` adds the second files, of which
each recording has its own, and makes a `Source` for each recording.
"""

from __future__ import annotations

import hashlib
import zipfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, repeat
from pathlib import Path
from typing import TYPE_CHECKING, Any

import neo_decoders as nd
from neo_decoders import notes
from neo_decoders.cli.flags import Group, option
from neo_decoders.cli.notation import CommandNotation, as_words, flag
from neo_decoders.cli.terminal import recall
from neo_decoders.data.units import Time, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import (
    BINNED,
    READ_OPTIONS,
    keywords_of,
    only,
)
from neo_decoders.messages import current_notation
from neo_decoders.report.content import counted

if TYPE_CHECKING:
    import neo

    from neo_decoders.loading.open_file import OpenFile

_READING = "Reading the file"
_BIN_SIZE = (
    "Width of the bins, such as 70ms. For counts whose file does not state it, the width at which "
    "they were stored. Otherwise by default the file's own, or 50ms."
)
_AGAIN = "May be repeated."
_PAIRS = {
    "behaviour": "NAME=SOURCE",
    "unit_of": "NAME=UNIT",
    "channel_names": "NAME=NAMES",
    "circular": "NAME=yes|no",
}


_SECOND_FILES = "Second files, one for each recording in order"
_PICK_BEHAVIOUR = ("position", "velocity", "behaviour", "clock_offset")
_OWN = {"behaviour_file": "FILE", "trials_file": "FILE", "clock_offset": "TIME"}


def is_saved_decoder(file: Path) -> bool:
    """Whether `fit` wrote the file, which would otherwise pass for NumPy's arrays."""
    try:
        with zipfile.ZipFile(file) as archive, archive.open("header.npy") as header:
            return b'"neo_decoders decoder"' in header.read(4096)
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


def recall_stored(block: neo.Block, made: Collection[notes.Note]) -> None:
    """Record the notes that were in the file itself: those that reading it has not just `made`."""
    recall(each for each in notes.get_notes(block) if each not in made)


@dataclass(frozen=True)
class Reading(Group):
    """The options of `read`, one flag each. `bin_size` goes to the reader only if it needs one."""

    options: dict[str, Any]
    rebin: str | None = None

    @classmethod
    def declare(cls) -> dict[str, Any]:
        helps = READ_OPTIONS | {"bin_size": _BIN_SIZE}
        flags = {name: option(str, flag(name), "TEXT", _READING, helps[name]) for name in helps}
        for name, value in _PAIRS.items():
            flags[name] = option(list[str], flag(name), value, _READING, f"{helps[name]} {_AGAIN}")
        flags["waveforms"] = option(bool, "--waveforms", "", _READING, helps["waveforms"])
        wider = "Sum stored counts into wider bins, such as 140ms."
        other = "An option of a plugin's reader. " + _AGAIN
        return flags | {
            "rebin": option(str, "--rebin", "TIME", _READING, wider),
            "others": option(list[str], "--read-option", "NAME=VALUE", _READING, other),
        }

    @classmethod
    def collect(cls, given: dict[str, Any]) -> Reading:
        options = {k: v for k, v in only(given, *READ_OPTIONS).items() if v is not False}
        for pair in given.get("others", []):
            name, equals, value = pair.partition("=")
            if not (name and equals):
                raise InputError(f"--read-option {pair!r} is not NAME=VALUE. Write it as gain=2.")
            options[name.replace("-", "_")] = value
        for name in {"bin_size", "rebin"} & given.keys():
            seconds(given[name], name)
        return cls(options, given.get("rebin"))

    @property
    def bin_size(self) -> str | None:
        """The width that was asked for, if any."""
        return self.rebin or self.options.get("bin_size")

    def like(self, record: Mapping[str, Any]) -> Reading:
        """With the options of an earlier read, ``origin["read"]``, where no flag replaces them."""
        from neo_decoders.loading.origin import options_like

        return replace(self, options=options_like(record, self.options))

    def open(self, path: Path) -> tuple[OpenFile, dict[str, Any]]:
        """The file, and what `read` takes for it."""
        from neo_decoders.loading.open_file import OpenFile

        file = OpenFile(path, self.options)
        if file.reader.name == "numpy" and is_saved_decoder(file.path):
            raise InputError(f"{path} is a saved decoder, not a recording. Give it to decode.")
        if isinstance(notation := current_notation(), CommandNotation):
            notation.add_reader(file.reader.read)
        others = {name: value for name, value in self.options.items() if name != "bin_size"}
        stored = "bin_size" in self.options and self._is_stored_width(file, others)
        return file, self.options if stored else others

    def read(self, path: Path) -> neo.Block:
        """The file's Block."""
        from neo_decoders.loading.reading import read_file

        with notes.collect("read") as made:
            block = read_file(*self.open(path))
        recall_stored(block, made)
        return block

    def bin(self, block: neo.Block, default: Time | None = None) -> nd.Binned:
        """The bins to learn from, which need behaviour."""
        data = nd.bin_block(block, self.bin_size or default)
        if not data.variables:
            raise InputError(
                "The recording has no movement or other behaviour. Name it with --position, "
                "--velocity or --behaviour, or take it from a --behaviour-file."
            )
        return data

    def words(self) -> list[str]:
        """The flags again, as the words of a command line."""
        return as_words(self.options) + (["--rebin", self.rebin] if self.rebin else [])

    def named_files(self) -> list[Path]:
        """The further input files that the options may name."""
        return [
            Path(value)
            for name, value in self.options.items()
            if (name.endswith("_file") or name not in READ_OPTIONS)
            and isinstance(value, str | Path)
        ]

    def _is_stored_width(self, file: OpenFile, others: dict[str, Any]) -> bool:
        """Whether ``--bin-size`` is for the reader, and not for binning after it."""
        if file.variables is None:
            return "voltage" in others or "bin_size" in keywords_of(file.reader.read)[0]
        layout = file.layout(others)
        is_stated = bool(only(layout, "times", "bin_size"))
        return bool(only(layout, *BINNED)) and (self.rebin is not None or not is_stated)


@dataclass(frozen=True)
class Source:
    """A recording, and how it is read."""

    path: Path
    reading: Reading

    def files(self) -> list[Path]:
        """What the command was told to read for it."""
        return [self.path, *self.reading.named_files()]

    def behaviour_digest(self) -> str | None:
        """A hash of its behaviour file, and of the options that pick and time what is in it."""
        options = self.reading.options
        try:
            with Path(options["behaviour_file"]).expanduser().open("rb") as file:
                digest = hashlib.file_digest(file, "sha256")
        except (KeyError, OSError):  # reading says what is wrong with it
            return None
        digest.update(repr([as_words(only(options, name)) for name in _PICK_BEHAVIOUR]).encode())
        return digest.hexdigest()

    def read(self, bin_size: Time | None = None) -> neo.Block:
        """The Block. Raw voltage is binned as it is read: by `bin_size`, unless a flag says how."""
        is_raw = isinstance(self.reading.options.get("voltage"), str)
        if is_raw and bin_size is not None and self.reading.bin_size is None:
            return self._with(self.reading.options | {"bin_size": bin_size}).read()
        return self.reading.read(self.path)

    def calibrated_like(self, training: Any) -> Source:
        """This source, reading raw voltage with the thresholds of training data or a decoder.

        A voltage option that contradicts the training's is kept, so that reading refuses it.
        """
        from neo_decoders.voltage.calibration import origin_of
        from neo_decoders.voltage.options import VOLTAGE_OPTIONS

        origin, options = origin_of(training), self.reading.options
        if "voltage" not in origin or not isinstance(kind := options.get("voltage"), str):
            return self
        used = only(origin.get("read", {}).get("options", {}), *VOLTAGE_OPTIONS)
        if used.get("voltage", kind) != kind:
            raise InputError(f"The decoder needs {used['voltage']}. Leave out --voltage {kind}.")
        others = {
            name: value for name, value in options.items() if (name, value) not in used.items()
        }
        return self._with(others | {"voltage": training})

    def _with(self, options: dict[str, Any]) -> Source:
        return Source(self.path, replace(self.reading, options=options))


@dataclass(frozen=True)
class Sources(Group):
    """The flags of `Reading` for several recordings, with a second file for each."""

    reading: Reading
    own: dict[str, list[str]]

    @classmethod
    def declare(cls) -> dict[str, Any]:
        return Reading.declare() | {
            name: option(list[str], flag(name), metavar, _SECOND_FILES, READ_OPTIONS[name])
            for name, metavar in _OWN.items()
        }

    @classmethod
    def collect(cls, given: dict[str, Any]) -> Sources:
        own = {name: list(v) for name, v in given.items() if name.removeprefix("test_") in _OWN}
        return cls(Reading.collect({k: v for k, v in given.items() if k not in own}), own)

    def of(self, files: Sequence[Path], tests: Sequence[Path] = ()) -> list[Source]:
        """A source for each of `files`, and then for each of `tests`."""
        paths = [*files, *tests]
        own = {name: self._one_each(name, len(files), len(tests)) for name in _OWN}
        sources = []
        for place, path in enumerate(paths):
            options = {name: each[place] for name, each in own.items() if each[place] is not None}
            reading = replace(self.reading, options=self.reading.options | options)
            sources.append(Source(path, reading))
        _check_distinct(sources, len(files))
        return sources

    def _one_each(self, name: str, n_files: int, n_tests: int) -> Sequence[str | None]:
        """The value of one such flag for each recording, None where it has none."""
        first, later = self.own.get(name, []), self.own.get(f"test_{name}", [])
        if later and not n_tests:
            raise InputError(f"{flag(f'test_{name}')} is for a --test recording. Give one.")
        if len(first) in (0, n_files) and len(later) == n_tests:
            return [*first, *later] if first else [*repeat(None, n_files), *later]
        if not first + later:
            return [None] * (n_files + n_tests)
        advice = f"Give {flag(name)} once for each FILE, in the same order"
        advice += f", and {flag(f'test_{name}')} once for each --test." if n_tests else "."
        recordings = counted(n_files + n_tests, "recording")
        if len(first + later) > 1 or later:
            raise InputError(f"{flag(name)} does not match the {recordings}. {advice}")
        if name == "behaviour_file":
            raise InputError(
                f"{first[0]} cannot be the behaviour of {recordings}: the spikes of one would meet "
                f"the behaviour of another. {advice}"
            )
        with notes.collect("read"):
            notes.warn(
                "questioned",
                "shared_second_file",
                f"{flag(name)} {first[0]} serves {recordings}, which is right only if they share "
                f"it. {advice}",
            )
        return first * (n_files + n_tests)


class SourcesWithTests(Sources):
    """The same, and flags for the second files of the ``--test`` recordings."""

    @classmethod
    def declare(cls) -> dict[str, Any]:
        return super().declare() | {
            f"test_{name}": option(
                list[str], flag(f"test_{name}"), metavar, _SECOND_FILES, f"{flag(name)} for --test."
            )
            for name, metavar in _OWN.items()
        }


def _check_distinct(sources: list[Source], n_files: int) -> None:
    digests = {each.path: each.behaviour_digest() for each in sources} if sources[1:] else {}
    for (_, first), (place, second) in combinations(enumerate(sources), 2):
        if first.path.resolve() == second.path.resolve():
            if place >= n_files and first in sources[:n_files]:
                raise InputError(
                    f"--test {second.path} is the training file. Leave it out to cross-validate."
                )
            raise InputError(f"The same file is given twice: {second.path}. Give each once.")
        if digests[first.path] and digests[first.path] == digests[second.path]:
            own = [each.reading.options["behaviour_file"] for each in (first, second)]
            raise InputError(
                f"{first.path} and {second.path} have the same behaviour, in "
                f"{' and '.join(dict.fromkeys(own))}. Give each recording its own behaviour file."
            )
