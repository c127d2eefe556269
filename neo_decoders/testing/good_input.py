"""Checks of what every decoder does with good input."""

import copy
import tempfile
from pathlib import Path

import neo
import numpy as np
import quantities as pq

from neo_decoders.core.saving import storage
from neo_decoders.data.binned import take
from neo_decoders.registry.lookup import look_up
from neo_decoders.testing.subject import Subject, expect, expect_finite, movement


def gives_a_row_a_bin(subject: Subject) -> None:
    decoded, shape = subject.decoded, (len(subject.test), 2)
    shapes = {decoded.values(name).shape for name in decoded.variables}
    expect(shapes == {shape}, f"the shape must be {shape}")
    expect_finite(decoded, "on ordinary data")


def follows_the_movement(subject: Subject) -> None:
    truth = np.hstack([np.asarray(subject.test.position), np.asarray(subject.test.velocity)])
    with np.errstate(invalid="ignore"):
        found = np.corrcoef(movement(subject.decoded), truth, rowvar=False).diagonal(4)
    best = np.nan_to_num(found).reshape(2, 2).min(axis=1).max()
    expect(best > 0.3, f"position or velocity must correlate with the truth; r is {best:.2f}")


def is_causal(subject: Subject) -> None:
    for kept in (1, 37, 100):
        counts = subject.test.counts.copy()
        counts[kept:] = counts[kept:, ::-1] + 3
        changed = movement(subject.fitted.decode(subject.test.replace(counts=counts)))
        claim = f"changing the counts from bin {kept} on must not change earlier estimates"
        subject.expect_same(changed[:kept], movement(subject.decoded)[:kept], claim)


def needs_no_kinematics(subject: Subject) -> None:
    labels = subject.test.epochs if subject.fitted._is_cued else None
    bare = subject.test.replace(
        position=None, velocity=None, targets=None, trials=None, epochs=labels
    )
    found = movement(subject.fitted.decode(bare))
    subject.expect_same(found, movement(subject.decoded), "decoding must use nothing but counts")


def steps_like_it_decodes(subject: Subject) -> None:
    counts = subject.test.counts.astype(float)
    counts[50:53], counts[70:90, 2] = np.nan, np.nan
    expected = movement(subject.fitted.decode(subject.test.replace(counts=counts)))
    stream = subject.fitted.stream()
    for claim in ("step must equal decode", "step must equal decode after a reset"):
        bins = zip(counts, subject.test.epochs, strict=True)
        subject.expect_same(np.array([stream.step(c, epoch=e) for c, e in bins]), expected, claim)
        stream.reset()


def starts_each_stretch_afresh(subject: Subject) -> None:
    joined = subject.fitted.decode(take(subject.test, [(60, 61), (80, 127), (0, 60)]))
    claim = "nothing may be carried from one stretch into the next"
    subject.expect_same(movement(joined)[48:], movement(subject.decoded)[:60], claim)


def takes_the_true_start(subject: Subject) -> None:
    decoded = subject.fitted.decode(
        subject.test.replace(trials=None, targets=None, lengths=[60, 100]), "true"
    )
    expect_finite(decoded, 'with initial="true"')
    unknown = subject.test.replace(position=subject.test.position)  # its first velocity is NaN
    expect_finite(subject.fitted.decode(unknown, "true"), "when the true start is partly unknown")


def saves_and_loads(subject: Subject) -> None:
    own = type(subject.decoder)
    with tempfile.TemporaryDirectory() as folder:
        subject.fitted.save(path := Path(folder) / "decoder.npz")
        loaded = storage.load(
            path, lambda name: own if name == own.name else look_up("decoders", name)
        )
    found = movement(loaded.decode(subject.test))
    expect(
        np.array_equal(found, movement(subject.decoded)), "a loaded decoder must decode the same"
    )


def leaves_inputs_unchanged(subject: Subject) -> None:
    block = subject.train.replace(counts=subject.train.counts.astype(float)).to_neo()
    before, params = copy.deepcopy(block), repr(subject.decoder.get_params())
    fitted, row = subject.fit(block), np.ones(len(subject.train.unit_ids))
    fitted.decode(block)
    fitted.stream().step(row, epoch="hold")
    pairs = zip(block.segments[0].analogsignals, before.segments[0].analogsignals, strict=True)
    same = all(np.array_equal(new.magnitude, old.magnitude, equal_nan=True) for new, old in pairs)
    expect(same and (row == 1).all(), "fit, decode and step must not change their input")
    expect(repr(fitted.get_params()) == params, "fit must not change the parameters")
    claim = "a second fit to the same data, given as a Block, must give the same result"
    subject.expect_same(movement(fitted.decode(subject.test)), movement(subject.decoded), claim)


def decodes_spike_trains(subject: Subject) -> None:
    if subject.fitted._is_cued:
        return
    test = subject.test
    width = test.bin_size.rescale(pq.ms)
    trains = [
        neo.SpikeTrain(
            np.repeat(np.arange(len(test)), column) * width, len(test) * width, name=unit
        )
        for unit, column in zip(test.unit_ids, test.counts.T, strict=True)
    ]
    found = movement(subject.fitted.decode(trains))
    subject.expect_same(found, movement(subject.decoded), "spike trains must decode like counts")
