"""The work of `compare`: running a protocol, and its results as JSON, tables and a page."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import neo
import numpy as np

import neo_decoders as nd
from neo_decoders import notes
from neo_decoders.cli.flags import common_bin_size
from neo_decoders.cli.labelling import Labelling
from neo_decoders.cli.protocol import Protocol
from neo_decoders.cli.reading import Source
from neo_decoders.cli.selection import Selection
from neo_decoders.cli.terminal import Shown, Terminal, explain
from neo_decoders.core.parameters import LAG_SEARCHES
from neo_decoders.data.units import whole_bins
from neo_decoders.data.variables import Variable
from neo_decoders.evaluation.experiment import run_experiment
from neo_decoders.evaluation.pieces import Outcome
from neo_decoders.evaluation.ranking import Ranking
from neo_decoders.exceptions import InputError
from neo_decoders.loading.summary import summarise
from neo_decoders.messages import listing, require, spell, unknown_name
from neo_decoders.progress import track
from neo_decoders.registry.lookup import metrics
from neo_decoders.report import comparison, drift
from neo_decoders.report.comparison import terminal_tables
from neo_decoders.report.content import Facts, Section, counted
from neo_decoders.report.recording import overview
from neo_decoders.report.sessions import Sessions
from neo_decoders.voltage.calibration import after_noise_window, describe, origin_of

Outcomes = dict[Path, dict[str, Outcome]]

NOTHING_SCORED = "No decoder could be scored."
CONNECT_SECONDS = 10  # for a Dask scheduler to answer; by hand, so that a wrong address fails soon

_UNREADABLE = (ValueError, OSError, ImportError)


@dataclass
class Run:
    """Fitting and scoring decoders on the recordings of a protocol.

    `lag` is the one given to all of them, and `rank_by` the variable and metric that were asked
    for. Both are checked against the data before any decoder is fitted.
    """

    terminal: Terminal
    protocol: Protocol
    decoders: dict[str, nd.Decoder]
    labelling: Labelling
    selection: Selection
    store: Path | None
    lag: Any
    rank_by: tuple[str, str] | None
    _overviews: dict[Path, Facts] = field(default_factory=dict)

    def outcomes(self, n_jobs: int | None, *, remote: bool) -> Outcomes:
        """Each decoder's outcome on each scored file. Of several, a bad one stops no other."""
        files = self.protocol.files
        # Workers only read and bin. Labels, selections and thresholds are applied in this process.
        is_raw = "voltage" in files[0].reading.options
        must_read_here = self.labelling.options or self.selection or is_raw
        is_parallel = n_jobs and files[1:] and not self.protocol.spans_sessions
        if (remote or is_parallel) and not must_read_here:
            found = self._read_by_workers(n_jobs)
        elif self.protocol.spans_sessions:
            found = self._across_sessions(n_jobs)
        else:
            found = self._cross_validated(n_jobs)
        return {source.path: found[source.path] for source in self.protocol.scored}

    def overview(self, source: Source) -> list[Facts]:
        """What the recording holds, if it can be read from here."""
        try:
            if source.path not in self._overviews:
                with notes.collect(hold=True):  # the worker that read it has made these notes
                    self._read(source)
        except _UNREADABLE:
            return []
        return [self._overviews[source.path]]

    def _cross_validated(self, n_jobs: int | None) -> Outcomes:
        files, found = self.protocol.files, Outcomes()
        for source in track(files, "Files") if files[1:] else files:
            with self._surviving(source, found):
                data = self._selected(source, self._training(source), skip_noise_window=True)
                found |= self._run([source], data, n_jobs=n_jobs)
        return found

    def _across_sessions(self, n_jobs: int | None) -> Outcomes:
        protocol, (head, *others) = self.protocol, self.protocol.files
        first = self._training(head)
        loaded, found = {head.path: first}, Outcomes()
        for source in (*others, *protocol.tests):
            with self._surviving(source, found):
                data = self._binned(source.calibrated_like(first), first.bin_size)
                self._check_new(source, data, loaded)
                loaded[source.path] = data
        units = self.selection.among(loaded.values())
        for source in (*protocol.files, *protocol.tests):
            if source.path in loaded:
                with self._surviving(source, found):
                    skip_noise_window = source is head and protocol.hold_out == "each"
                    data = loaded.pop(source.path)
                    loaded[source.path] = self._selected(source, data, skip_noise_window, units)
        scored = [source for source in protocol.scored if source.path in loaded]
        if not scored:
            return found
        training = {str(source.path): loaded.pop(source.path) for source in protocol.files}
        tests = {str(path): data for path, data in loaded.items()}
        return found | self._run(scored, training, test=tests or None, n_jobs=n_jobs)

    def _read_by_workers(self, n_jobs: int | None) -> Outcomes:
        protocol, options, found = self.protocol, {}, Outcomes()
        for source in (*protocol.files, *protocol.tests):
            with self._surviving(source, found), notes.collect(hold=True):
                options[source.path] = source.reading.open(source.path)[1]
        scored, files, tests = (
            [source for source in sources if source.path in options]
            for sources in (protocol.scored, protocol.files, protocol.tests)
        )
        if not scored:
            return found
        return found | self._run(
            scored,
            [source.path for source in files],
            test=[source.path for source in tests] or None,
            read_options=list(options.values()),
            bin_size=files[0].reading.bin_size,
            n_jobs=n_jobs,
        )

    def _run(self, scored: list[Source], data: Any, **more: Any) -> Outcomes:
        what = counted(len(scored), "file") if scored[1:] else scored[0].path
        self.terminal.status(f"Comparing {counted(len(self.decoders), 'decoder')} on {what}.")
        arguments = self.protocol.arguments() | more
        with notes.collect(hold=True) as made:
            found = run_experiment(self.decoders, data, store=self.store, **arguments).outcomes
        for each in made:
            notes.publish(self._for_protocol(each))
        return {source.path: each for source, each in zip(scored, found.values(), strict=True)}

    def _for_protocol(self, note: notes.Note) -> notes.Note:
        """A warning of drift advises adapting, which folds cannot do and ``--adapt`` has done."""
        if not (note.topic == "drift" and note.warned):
            return note
        if not self.protocol.spans_sessions:
            message = "The units change within the recording, so some folds may be decoded poorly."
            return note._replace(message=message)
        if self.protocol.adapt:
            message = f"These units have changed since the fit: {listing(note.subjects)}."
            return note._replace(message=message, warned=False)
        return note

    @contextmanager
    def _surviving(self, source: Source, found: Outcomes) -> Iterator[None]:
        """Put a recording's error into `found`, unless no other can be scored without it."""
        try:
            yield
        except _UNREADABLE as error:
            protocol = self.protocol
            if len(protocol.scored) == 1 or (protocol.spans_sessions and source in protocol.files):
                raise
            found[source.path] = {label: Outcome(error=explain(error)) for label in self.decoders}

    def _selected(
        self,
        source: Source,
        data: nd.Binned,
        skip_noise_window: bool,
        units: list[str] | None = None,
    ) -> nd.Binned:
        """What is used of a recording. The start that set its thresholds must not be scored."""
        first_bin = len(data) - len(after_noise_window(data)) if skip_noise_window else 0
        return self.selection.apply(data, source.path, units=units, first_bin=first_bin)

    def _training(self, source: Source) -> nd.Binned:
        data = self._binned(source, common_bin_size(self.decoders))
        if isinstance(self.lag, str) and self.lag not in LAG_SEARCHES:
            whole_bins(self.lag, float(data.bin_size), "lag", spell("lag", "auto"))
        if self.rank_by is not None:
            _check_score(self.rank_by, data.variables.values())
        return data

    def _binned(self, source: Source, bin_size: Any) -> nd.Binned:
        return self.labelling.apply(source.reading.bin(self._read(source, bin_size), bin_size))

    def _read(self, source: Source, bin_size: Any = None) -> neo.Block:
        block = source.read(bin_size)
        facts = overview(self.protocol.name(source.path), summarise(block))
        self._overviews[source.path] = Facts(
            facts.title, {**facts.values, **describe(origin_of(block))}
        )
        return block

    def _check_new(self, source: Source, data: nd.Binned, loaded: dict[Path, nd.Binned]) -> None:
        for path, other in loaded.items():
            if np.array_equal(data.counts, other.counts, equal_nan=True):
                named = f"--test {source.path}" if source in self.protocol.tests else source.path
                raise InputError(f"{named} holds the same recording as {path}. Leave it out.")


@dataclass
class Results:
    """The ranking on each scored recording of a protocol."""

    protocol: Protocol
    found: dict[Path, Ranking]

    @property
    def has_scores(self) -> bool:
        return any(each.has_scores for each in self.found.values())

    def warn_of_failures(self) -> None:
        failed = [str(file) for file, each in self.found.items() if not each.has_scores]
        for file, each in self.found.items():
            failed += [f"{label} on {file.name}" for label in each.failures if each.has_scores]
        if failed:
            message = f"Could not score {listing(failed)}. The results give the error of each."
            with notes.collect("score"):
                notes.warn("left out", "not_scored", message)

    def record(self) -> dict[str, Any]:
        """Values for JSON. A lone pair of files goes by its training file."""
        protocol, recordings = self.protocol, []
        is_pair = len(protocol.files) == len(protocol.tests) == 1
        for path, ranking in self.found.items():
            roles = {"file": protocol.files[0].path if is_pair else path, "scored_on": path}
            changes = {"drift": drift.record(drift.drift_of(ranking))}
            fitted = {"fitted_on": protocol.fitted_on(path)}
            recordings.append(roles | fitted | ranking.record() | changes)
        return protocol.record() | {"recordings": recordings}

    def shown(self) -> list[Shown]:
        """For several sessions one table a variable; otherwise each recording's own tables."""
        if sessions := self._sessions():
            return [
                f"{self.protocol.split()}.{self.protocol.adaptation()}",
                *sessions.tables(),
                sessions.verdict(),
            ]
        return [item for path in self.found for item in self._shown(path)]

    def _shown(self, path: Path) -> list[Shown]:
        ranking = self.found[path]
        if ranking.has_scores:
            changes = drift.facts(drift.drift_of(ranking))
            tables = [*terminal_tables(ranking), *changes]
            return [f"{path}\n{self._method(path)}", *tables, comparison.verdict(ranking)]
        error, *others = dict.fromkeys(ranking.failures.values())
        if others:
            return [str(path), *terminal_tables(ranking)]
        return [Facts(str(path), {"failed": error})]

    def page(self, overview: Callable[[Source], list[Facts]]) -> tuple[str, str, list[Section]]:
        """The title, the lead and the sections of the report."""
        protocol, sessions = self.protocol, self._sessions()
        if len(self.found) == 1:
            ((path, ranking),) = self.found.items()
            about = [
                facts for each in (*protocol.files, *protocol.tests) for facts in overview(each)
            ]
            sections = [Section("Recording", about), *self._sections(path, comparison.MOST_DRAWN)]
            return f"Decoders on {protocol.name(path)}", comparison.verdict(ranking), sections
        most = 1 if sessions else comparison.MOST_DRAWN  # of each session, only the best is drawn
        each = [self._folded(source, overview(source), most) for source in protocol.scored]
        if sessions:
            unscored = [source for source in protocol.files if source not in protocol.scored]
            training = [facts for source in unscored for facts in overview(source)]
            sections = sessions.sections(f"{protocol.split()}.{protocol.adaptation()}")
            if training:
                sections.append(Section("Training data", training))
            sections.append(
                Section("Each session", [Section(s.title, s.items, True) for s in each])
            )
            return f"Decoders across {counted(len(each), 'session')}", sessions.verdict(), sections
        verdicts = {
            str(path): comparison.verdict(ranking) if ranking.has_scores else NOTHING_SCORED
            for path, ranking in self.found.items()
        }
        summary = Section("Overview", [Facts("The best on each recording", verdicts)])
        lead = "Each recording is cross-validated and ranked by itself."
        return f"Decoders on {counted(len(each), 'recording')}", lead, [summary, *each]

    def _folded(self, source: Source, about: list[Facts], most: int) -> Section:
        own = [Section("Recording", about), *self._sections(source.path, most)]
        parts = [Section(s.title, s.items, folded=n > 1) for n, s in enumerate(own) if s.items]
        return Section(self.protocol.name(source.path), parts)

    def _sections(self, path: Path, most: int) -> list[Section]:
        ranking = self.found[path]
        how = self._method(path) if ranking.has_scores else ""
        sections = comparison.comparison_sections(ranking, how, most)
        return sections + drift.sections(drift.drift_of(ranking))

    def _method(self, path: Path) -> str:
        sentence = comparison.protocol(self.found[path], self.protocol.split(path))
        return sentence + self.protocol.adaptation()

    def _sessions(self) -> Sessions | None:
        if self.protocol.spans_sessions and len(self.found) > 1 and self.has_scores:
            return Sessions({str(path): ranking for path, ranking in self.found.items()})
        return None


def as_score(text: str) -> tuple[str, str]:
    """The variable and the metric that ``emg_r2`` stands for."""
    names = sorted(_ranking_metrics(), key=len, reverse=True)
    for metric in names:
        if text.endswith(f"_{metric}"):
            return text.removesuffix(f"_{metric}"), metric
    raise InputError(
        f"--rank-by {text} is no score. Join a variable and a metric, as in velocity_r2. The "
        f"metrics are {listing(sorted(names))}."
    )


def _check_score(score: tuple[str, str], variables: Iterable[Variable]) -> None:
    """Refuse a score that none of the recording's variables has."""
    known = [
        f"{variable.name}_{name}"
        for variable in variables
        for name, metric in _ranking_metrics().items()
        if metric.applies_to(variable)
    ]
    if "_".join(score) not in known:
        raise unknown_name("score", "_".join(score), known)


def _ranking_metrics() -> dict[str, nd.Metric]:
    return {name: each for name, each in metrics().items() if each.higher_is_better is not None}


@contextmanager
def workers(scheduler: str | None, jobs: int | None) -> Iterator[int | None]:
    """Send joblib's work to the cluster at `scheduler`, if any, and yield the number of jobs."""
    if scheduler is None:
        yield jobs
        return
    distributed = require("distributed", "dask")
    from joblib import parallel_config

    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Give the address that it printed "
            "when it started, such as tcp://127.0.0.1:8786."
        ) from error
    with client, parallel_config(backend="dask"):
        yield -1  # the cluster decides how much runs at once
