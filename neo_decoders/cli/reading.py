"""The flags that say how a file is read and binned."""

from __future__ import annotations

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import neo_decoders as nd
from neo_decoders.cli.groups import Group, option
from neo_decoders.cli.wording import flag
from neo_decoders.data.units import Time, seconds
from neo_decoders.io.options import (
    BINNED,
    BY_VARIABLE,
    READ_OPTIONS,
    as_pairs,
    as_text,
    as_yes_or_no,
    keywords_of,
    only,
)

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


def as_words(options: Mapping[str, Any]) -> list[str]:
    """Options of `read` as the words of a command line."""
    words = []
    for name, value in options.items():
        if name not in READ_OPTIONS:
            words += ["--read-option", f"{name}={as_text(name, value)}"]
        elif name == "waveforms":
            words += [flag(name)] * as_yes_or_no(value, name)
        elif name in BY_VARIABLE:
            for key, own in as_pairs(value):
                words += [flag(name), as_text(name, own if key is None else {key: own})]
        else:
            words += [flag(name), as_text(name, value)]
    return words


def is_saved_decoder(file: Path) -> bool:
    """Whether `fit` wrote the file, which would otherwise pass for NumPy's arrays."""
    try:
        with zipfile.ZipFile(file) as archive, archive.open("header.npy") as header:
            return b'"neo_decoders decoder"' in header.read(4096)
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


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
                raise ValueError(f"--read-option {pair!r} is not NAME=VALUE. Write it as gain=2.")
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
            raise ValueError(f"{path} is a saved decoder, not a recording. Give it to decode.")
        others = {name: value for name, value in self.options.items() if name != "bin_size"}
        stored = "bin_size" in self.options and self._tells_stored_width(file, others)
        return file, self.options if stored else others

    def read(self, path: Path) -> neo.Block:
        from neo_decoders.loading.reading import read_file

        return read_file(*self.open(path))

    def bin(self, block: neo.Block, default: Time | None = None) -> nd.Binned:
        """The bins to learn from, which need behaviour."""
        data = nd.bin_block(block, self.bin_size or default)
        if not data.variables:
            raise ValueError(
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

    def _tells_stored_width(self, file: OpenFile, others: dict[str, Any]) -> bool:
        if file.variables is None:
            return "voltage" in others or "bin_size" in keywords_of(file.reader.read)[0]
        layout = file.layout(others)
        is_stated = bool(only(layout, "times", "bin_size"))
        return bool(only(layout, *BINNED)) and (self.rebin is not None or not is_stated)
