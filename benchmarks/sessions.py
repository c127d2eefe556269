"""The tables of docs/sessions.md: decoders on later days, and on units that were swapped.

    python benchmarks/sessions.py                       # the two tables, in about 20 minutes
    python benchmarks/sessions.py --decoders kalman --parts ours unchanged check

Decoders are fitted on 20 August, or on it and the three days before. The first 120 s of each of the
six later days may be used, and the rest is scored.
"""

import argparse
import copy
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

import neo_decoders as nd
import recordings
from stabilisers import Stabiliser, ZScores
from timing import machine, once, wandering

START = 2400  # bins: 120 s
Row = tuple[str, list[float]]

days = cache(recordings.wrist_days)


def r2(decoder: nd.Decoder, data: nd.Binned, variable: str = "position") -> float:
    truth, estimate = (each.values(variable).magnitude for each in (data, decoder.decode(data)))
    return float(np.mean(1 - np.nanmean((estimate - truth) ** 2, 0) / np.nanvar(truth, axis=0)))


def later(prepare: Callable[[nd.Binned], nd.Decoder]) -> list[float]:
    """Each later day's R², by the decoder that `prepare` makes of its start."""
    return [r2(prepare(day[:START]), day[START:]) for day in days()[4:]]


def ours(name: str) -> Iterator[Row]:
    one, four = (nd.get_decoder(name).fit(each) for each in (days()[3], days()[:4]))
    yield "one day, no remedy", later(lambda start: one)
    yield "one day, adapt", later(lambda start: copy.copy(one).adapt(start))
    yield "four days, adapt", later(lambda start: copy.copy(four).adapt(start))
    yield "one day, recalibrate", later(lambda s: copy.copy(one).adapt(s).recalibrate(s))


def others(name: str) -> Iterator[Row]:
    for label, method in (("z-scores", ZScores), ("stabiliser", Stabiliser)):
        features = method(days()[3].counts)
        for training, chosen in (("one day", days()[3:4]), ("four days", days()[:4])):
            parts = [(features(day.counts, day.counts), day) for day in chosen]
            decoder = nd.get_decoder(name).fit(end_to_end(parts))
            tests = [
                end_to_end([(features(day.counts[:START], day.counts[START:]), day[START:])])
                for day in days()[4:]
            ]
            yield f"{training}, {label}", [r2(decoder, test) for test in tests]
    yield "a fresh fit on the 120 s", later(lambda start: nd.get_decoder(name).fit(start))


def end_to_end(parts: list[tuple[np.ndarray, nd.Binned]]) -> nd.Binned:
    """Each day's features with its cursor, as the stretches of one recording."""
    return nd.Binned.from_arrays(
        np.vstack([features for features, _ in parts]),
        bin_size="50 ms",
        position=np.vstack([day.position.magnitude for _, day in parts]) * days()[0].position.units,
        lengths=[len(day) for _, day in parts],
        kind="features",
    )


def swapped(name: str) -> Iterator[Row]:
    """Center-out's velocity R², with a tenth of the units silent wherever any are swapped."""
    train, test = recordings.center_out()
    decoder, start = nd.get_decoder(name).fit(train[:-START]), train[-START:]
    yield "unchanged, no remedy", [r2(decoder, test, "velocity")]
    yield "unchanged, adapt", [r2(copy.copy(decoder).adapt(start), test, "velocity")]
    for share in (0.5, 0.7):
        pairs = [[rewired(part, share, seed) for part in (start, test)] for seed in range(3)]
        yield f"{share:.0%} swapped, no remedy", [r2(decoder, b, "velocity") for _, b in pairs]
        began = time.process_time()
        adapted = [(copy.copy(decoder).adapt(a), b) for a, b in pairs]
        seconds = (time.process_time() - began) / len(pairs)
        yield f"{share:.0%} swapped, adapt", [r2(*each, "velocity") for each in adapted]
    yield "seconds to adapt", [seconds]


def unchanged(name: str) -> Iterator[Row]:
    """What adapting on the end of a training part adds to the test part's R²."""
    others = {"Pinball": recordings.pinball, "Head direction": recordings.head_direction}
    for label, load in (recordings.SUITE | others).items():
        train, test = load()
        n_bins = min(round(120 / float(train.bin_size)), len(train) // 3)
        decoder = nd.get_decoder(name).fit(train[:-n_bins])
        wanted = f"metric == 'r2' and variable == '{next(iter(test.variables))}' and axis == 'all'"
        before, after = (
            nd.score(each.decode(test), test).query(wanted)["value"].mean()
            for each in (decoder, copy.copy(decoder).adapt(train[-n_bins:]))
        )
        yield f"{label}, unchanged: gain from adapt", [after - before]


def check(name: str) -> Iterator[Row]:
    """The time with the check for drift over that without, at 42 and 192 units."""
    ratios = []
    for data in (wandering(20_000, n_units) for n_units in (42, 192)):
        checked = nd.get_decoder(name).fit(data)
        plain = copy.copy(checked)
        plain._fit_record = checked._fit_record.skipping("drift_detection")
        times = np.min([[_times(each, data) for each in (checked, plain)] for _ in range(20)], 0)
        ratios.append(times[0] / times[1])
    for label, row in zip(("decode", "step"), np.transpose(ratios), strict=True):
        yield f"{label}, with the check over without", row.tolist()


def _times(decoder: nd.Decoder, data: nd.Binned) -> tuple[float, float]:
    stream, rows = decoder.stream(), list(data.counts[:4000])
    return once(lambda: decoder.decode(data)), once(lambda: [stream.step(row) for row in rows])


def rewired(data: nd.Binned, share: float, seed: int) -> nd.Binned:
    random, n_units = np.random.default_rng(seed), len(data.unit_ids)
    order, moved = np.arange(n_units), random.permutation(n_units)[: round(share * n_units)]
    order[moved] = np.roll(moved, 1)
    counts = data.counts[:, order]
    counts[:, random.permutation(n_units)[: n_units // 10]] = 0
    return data.replace(counts=counts)


def main() -> None:
    parts = {part.__name__: part for part in (ours, others, swapped, unchanged, check)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decoders", nargs="+", default=["kalman", "linear_filter", "auto", "gru"])
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts)[:3])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{machine()}\n\n| Decoder | Remedy | Mean | Each day or seed |\n|---|---|---|---|")
    for part in options.parts:
        for name in options.decoders:
            for remedy, scores in parts[part](name):
                each = " ".join(f"{score:.2f}" for score in scores)
                print(f"| `{name}` | {remedy} | {np.mean(scores):.3f} | {each} |", flush=True)


if __name__ == "__main__":
    main()
