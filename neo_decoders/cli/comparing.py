"""Running `compare` over files: read here when that shares work, and by the workers otherwise."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import neo_decoders as nd
from neo_decoders.cli.choosing import common_bin_size
from neo_decoders.cli.reading import Labelling, Reading
from neo_decoders.cli.terminal import Terminal
from neo_decoders.cli.wording import explain
from neo_decoders.core.parameters import LAG_SEARCHES
from neo_decoders.data.units import whole_bins
from neo_decoders.evaluation.experiment import run_experiment
from neo_decoders.evaluation.pieces import Outcome
from neo_decoders.loading.summary import summarise
from neo_decoders.progress import track
from neo_decoders.report.content import counted

Outcomes = dict[Path, dict[str, Outcome]]


@dataclass
class Comparison:
    """Decoders, and the protocol under which they meet each file.

    `lag` is the one given to all of them, which is checked before any is fitted.
    """

    decoders: dict[str, nd.Decoder]
    lag: Any
    reading: Reading
    labelling: Labelling
    test: Path | None
    n_folds: int
    initial: str
    store: Path | None
    _summaries: dict[Path, dict[str, Any]] = field(default_factory=dict)

    def run(
        self, files: list[Path], terminal: Terminal, n_jobs: int | None, *, remote: bool
    ) -> Outcomes:
        """Each decoder's outcome on each file. Of several files, a bad one stops no other."""
        here = bool(self.labelling.options) or not (remote or (len(files) > 1 and n_jobs))
        found: Outcomes = {}
        batches: dict[tuple[tuple[str, Any], ...], list[Path]] = {}
        for file in track(files, "Files") if files[1:] else files:
            try:
                if here:
                    found[file] = self._run_here(file, terminal, n_jobs)
                else:
                    batches.setdefault(tuple(self._options(file).items()), []).append(file)
            except (ValueError, OSError, ImportError) as error:
                if len(files) == 1:
                    raise
                found[file] = {label: Outcome(error=explain(error)) for label in self.decoders}
        for read_options, batch in batches.items():
            self._announce(terminal, counted(len(batch), "file"))
            options = {"read_options": dict(read_options), "bin_size": self.reading.bin_size}
            outcomes = self._outcomes(batch, self.test, n_jobs, **options)
            found |= {file: outcomes[str(file)] for file in batch}
        for outcome in (outcome for each in found.values() for outcome in each.values()):
            outcome.error = terminal.reword(outcome.error)
        return found

    def summary(self, file: Path) -> dict[str, Any] | None:
        """What the file holds, or None if it cannot be read from here."""
        try:
            return self._summaries.get(file) or summarise(self.reading.read(file))
        except (ValueError, OSError, ImportError):
            return None

    def _options(self, file: Path) -> dict[str, Any]:
        """The options for a worker, whose folder may not be ours."""
        return {
            name: str(Path(value).expanduser().absolute()) if name.endswith("_file") else value
            for name, value in self.reading.open(file)[1].items()
        }

    def _run_here(self, file: Path, terminal: Terminal, n_jobs: int | None) -> dict[str, Outcome]:
        data = self._load(file, common_bin_size(self.decoders))
        if isinstance(self.lag, str) and self.lag not in LAG_SEARCHES:
            whole_bins(self.lag, float(data.bin_size), "lag", 'lag="auto"')
        test = None if self.test is None else self._load(self.test, data.bin_size)
        if test is not None and np.array_equal(data.counts, test.counts, equal_nan=True):
            raise ValueError(
                f"--test {self.test} holds the same recording as {file}. Leave it out to "
                "cross-validate."
            )
        self._announce(terminal, str(file))
        return self._outcomes(data, test, n_jobs)[""]

    def _load(self, file: Path, bin_size: Any) -> nd.Binned:
        block = self.reading.read(file)
        self._summaries[file] = summarise(block)
        return self.labelling.apply(self.reading.bin(block, bin_size))

    def _announce(self, terminal: Terminal, what: str) -> None:
        terminal.status(f"Comparing {counted(len(self.decoders), 'decoder')} on {what}.")

    def _outcomes(
        self, data: Any, test: Any, n_jobs: int | None, **more: Any
    ) -> dict[str, dict[str, Outcome]]:
        protocol: dict[str, Any] = {"test": test, "n_folds": self.n_folds, "initial": self.initial}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Could not score")  # the command says so itself
            return run_experiment(
                self.decoders, data, n_jobs=n_jobs, store=self.store, **protocol, **more
            ).outcomes
