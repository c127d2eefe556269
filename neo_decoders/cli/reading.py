"""The flags that say how a file is read, binned and labelled."""

from __future__ import annotations

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import neo_decoders as nd
from neo_decoders.cli.choosing import as_value
from neo_decoders.cli.groups import Group, option
from neo_decoders.cli.wording import as_flags, flag
from neo_decoders.data.units import Time, seconds, unit_name
from neo_decoders.io.options import READ_OPTIONS, keywords_of, only

if TYPE_CHECKING:
    import neo

    from neo_decoders.loading.open_file import OpenFile

_READING = "Reading the file"
_LABELLING = "Labelling epochs"
_BIN_SIZE = (
    "Width of the bins, such as 70ms. For counts whose file does not state it, the width at which "
    "they were stored. Otherwise by default the file's own, or 50ms."
)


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
        wider = "Sum stored counts into wider bins, such as 140ms."
        other = "An option of a plugin's reader. May be repeated."
        return flags | {
            "rebin": option(str, "--rebin", "TIME", _READING, wider),
            "others": option(list[str], "--read-option", "NAME=VALUE", _READING, other),
        }

    @classmethod
    def collect(cls, given: dict[str, Any]) -> Reading:
        options = only(given, *READ_OPTIONS)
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
        if data.velocity is None:
            raise ValueError(
                "The recording has no movement. Name it with --position or --velocity, or take it "
                "from a --behaviour-file."
            )
        return data

    def words(self) -> list[str]:
        """The flags again, as the words of a command line."""
        known = only(self.options, *READ_OPTIONS)
        others = [f"{name}={value}" for name, value in self.options.items() if name not in known]
        flags = as_flags(known | ({"rebin": self.rebin} if self.rebin else {}))
        return flags + [word for pair in others for word in ("--read-option", pair)]

    def named_files(self) -> list[Path]:
        """The further input files that the options may name."""
        return [
            Path(value)
            for name, value in self.options.items()
            if name.endswith("_file") or name not in READ_OPTIONS
        ]

    def _tells_stored_width(self, file: OpenFile, others: dict[str, Any]) -> bool:
        if file.variables is None:
            return "bin_size" in keywords_of(file.reader.read)[0]
        layout = file.layout(others)
        is_stated = bool(only(layout, "times", "bin_size"))
        return "counts" in layout and (self.rebin is not None or not is_stated)


@dataclass(frozen=True)
class Labelling(Group):
    """The options of `label_epochs`. Without any, the file's own labels stay as they are."""

    options: dict[str, Any]

    @classmethod
    def declare(cls) -> dict[str, Any]:
        window = "Side of the square around the target, such as 3cm; none labels by speed alone."
        hold = "How long a hold lasts, such as 500ms. By default, to the end of the trial."
        speed = "Share of a trial's peak speed at which fast begins. By default 0.25."
        return {
            "window": option(str, "--window", "LENGTH", _LABELLING, window),
            "hold": option(str, "--hold", "TIME", _LABELLING, hold),
            "speed_fraction": option(float, "--speed-fraction", "NUMBER", _LABELLING, speed),
        }

    @classmethod
    def collect(cls, given: dict[str, Any]) -> Labelling:
        if "hold" in given and "window" not in given:
            raise ValueError("--hold needs --window, the side of the square in which to hold.")
        return cls(given and given | {"window": as_value(given.get("window", "none"))})

    def apply(self, data: nd.Binned) -> nd.Binned:
        window = self.options.get("window")
        is_bare = data.position is not None and unit_name(data.position) == "dimensionless"
        if isinstance(window, str) and is_bare:
            raise ValueError(f"--window {window} needs position in a unit. Give --length-unit.")
        return nd.label_epochs(data, **self.options) if self.options else data
