"""The conformance checks for a reader, run on a file that its author provides."""

import io
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import neo
import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import bin_block
from neo_decoders.files import PathLike
from neo_decoders.io.options import SECOND_FILES, as_text, keywords_of, only
from neo_decoders.io.reader import Reader
from neo_decoders.loading.files import checked_path, files_of, reader_for
from neo_decoders.loading.open_file import OpenFile, typed
from neo_decoders.loading.origin import plain
from neo_decoders.loading.reading import read_file
from neo_decoders.messages import listing
from neo_decoders.testing.running import run_checks

_KEPT_BY_READ = ("format", "length_unit", "trial_codes", "target_codes", *SECOND_FILES)


@dataclass(frozen=True)
class Sample:
    """A reader with one of its files, and the options to read it with."""

    reader: Reader
    path: Path
    options: dict[str, Any]

    def read(self) -> neo.Block:
        return read_file(OpenFile(self.path, self.options, reader=self.reader), self.options)

    @cached_property
    def binned(self) -> Binned:
        return bin_block(self.read())

    @contextmanager
    def copied(self) -> Iterator["Sample"]:
        """The sample in a temporary folder, with only the files that it is said to use."""
        files = [file.absolute() for file in files_of(self.reader, self.path)]
        path = self.path.absolute()
        root = next(each for each in path.parents if all(f.is_relative_to(each) for f in files))
        with tempfile.TemporaryDirectory() as folder:
            for file in files:
                (copy := folder / file.relative_to(root)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
            yield replace(self, path=folder / path.relative_to(root))


def recognises_its_file(sample: Sample) -> None:
    assert sample.reader.recognises(sample.path), f"recognises is false for {sample.path.name}"


def leaves_other_files_to_their_readers(sample: Sample) -> None:
    """Plugins are asked first, about every file and folder."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "empty folder").mkdir()
        (folder / "noise.unknown").write_bytes(bytes(range(255, -1, -1)) * 4)
        (folder / "short.unknown").write_bytes(b"\xff")
        (folder / "table.csv").write_text("time,unit\n0.5,1\n")
        np.savez(folder / "arrays.npz", counts=np.ones((4, 2)))
        own = {"text": "table.csv", "numpy": "arrays.npz"}.get(sample.reader.name)
        taken = [path.name for path in folder.iterdir() if sample.reader.recognises(path)]
    taken = sorted(set(taken) - {own})
    assert not taken, f"recognises is true for {listing(taken)}, which are not in its format"


def gives_a_recording_that_bins(sample: Sample) -> None:
    assert np.isfinite(sample.binned.counts).any(), "no unit is observed in any bin"


def reads_alike_each_time(sample: Sample) -> None:
    """A saved decoder finds its units by their ids."""
    _assert_alike(sample, replace(sample), "a second read")


def takes_its_options_as_text(sample: Sample) -> None:
    """The command passes text, and a saved decoder remembers options as JSON."""
    texts = {name: as_text(name, plain(value)) for name, value in sample.options.items()}
    _assert_alike(sample, replace(sample, options=texts), f"a read with {texts}")


def names_options_that_reach_it(sample: Sample) -> None:
    kept = keywords_of(sample.reader.read)[0].intersection(_KEPT_BY_READ)
    assert not kept, f"read keeps {listing(sorted(kept))} for itself, so choose other names"


def lists_the_files_it_reads(sample: Sample) -> None:
    """Stored results are computed again only when a listed file changes."""
    expected = sample.binned
    with sample.copied() as copy:
        try:
            found = copy.binned
        except ValueError as error:
            raise AssertionError(f"it needs a file that Reader(files=) omits: {error}") from error
    assert _are_alike(expected, found), "it uses a file that Reader(files=) omits"


def changes_no_file(sample: Sample) -> None:
    with sample.copied() as copy:
        before = _contents(copy.path.parent)
        copy.read()
        changed = {name for name, _ in before.items() ^ _contents(copy.path.parent).items()}
    assert not changed, f"reading changed or made {listing(sorted(changed))}"


def prints_nothing(sample: Sample) -> None:
    """Printed words would spoil the output of --json."""
    with redirect_stdout(io.StringIO()) as printed:
        sample.read()
    assert not printed.getvalue(), f"it prints {printed.getvalue()[:60]!r}; warn instead"


def refuses_a_cut_file_with_a_value_error(sample: Sample) -> None:
    """It may also return what is whole. Any other error is shown as a fault of the plugin."""
    own, takes_any = keywords_of(sample.reader.read)
    options = typed(sample.reader, sample.options if takes_any else only(sample.options, *own))
    with sample.copied() as copy:
        file = max(files_of(sample.reader, copy.path), key=lambda each: each.stat().st_size)
        whole = file.read_bytes()
        for length in (len(whole) - 1, len(whole) // 2 + 1, min(len(whole), 9)):
            file.write_bytes(whole[:length])
            try:
                with suppress(ValueError):
                    sample.reader.read(copy.path, **options)
            except Exception as error:
                raise AssertionError(f"cut to {length} bytes, it raises {error!r}") from error


def _contents(folder: Path) -> dict[str, int]:
    return {file.name: hash(file.read_bytes()) for file in folder.rglob("*") if file.is_file()}


def _assert_alike(sample: Sample, other: Sample, what: str) -> None:
    assert _are_alike(sample.binned, other.binned), f"{what} gives other units, bins or behaviour"


def _are_alike(one: Binned, other: Binned) -> bool:
    def facts(data: Binned) -> tuple[Any, ...]:
        return data.unit_ids, data.variables, float(data.bin_size), data.counts.shape

    return facts(one) == facts(other) and all(
        np.allclose(np.asarray(first), np.asarray(second), equal_nan=True)
        for first, second in [
            (one.counts, other.counts),
            *((one.values(name), other.values(name)) for name in one.variables),
        ]
    )


_CHECKS = {
    check.__name__: check
    for check in (
        recognises_its_file,
        leaves_other_files_to_their_readers,
        gives_a_recording_that_bins,
        reads_alike_each_time,
        takes_its_options_as_text,
        names_options_that_reach_it,
        lists_the_files_it_reads,
        changes_no_file,
        prints_nothing,
        refuses_a_cut_file_with_a_value_error,
    )
}

READER_CHECKS = tuple(_CHECKS)
"""The names of the checks for a reader."""


def check_reader(
    reader: str | Reader,
    path: PathLike,
    options: Mapping[str, Any] | None = None,
    *,
    checks: Iterable[str] = READER_CHECKS,
) -> None:
    """Run the conformance checks on one small file. Only copies of it are ever damaged.

    Parameters
    ----------
    reader
        A registered name, or a `Reader`, which need not be installed.
    path
        A recording in its format, with neural data.
    options
        What `read` needs for that file.
    checks
        Which of `READER_CHECKS` to run.

    Raises
    ------
    AssertionError
        Listing each check that failed, and why.
    """
    file = checked_path(path)
    chosen = reader if isinstance(reader, Reader) else reader_for(file, reader)
    with warnings.catch_warnings(action="ignore"):
        sample = Sample(chosen, file, dict(options or {}))
        run_checks(_CHECKS, checks, sample, f"The {chosen.name} reader")
