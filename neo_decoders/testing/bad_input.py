"""Checks of what every decoder does with awkward or wrong input."""

import numpy as np
import quantities as pq

from neo_decoders.data.binned import Binned
from neo_decoders.testing.subject import (
    Subject,
    expect,
    expect_finite,
    movement,
    one_warning,
    refused,
)


def leaves_out_useless_units(subject: Subject) -> None:
    def padded(data: Binned) -> Binned:
        extra = np.column_stack([np.zeros(len(data)), np.full(len(data), 3), data.counts[:, 0]])
        ids = [*data.unit_ids, "quiet", "flat", "copy"]
        return data.replace(counts=np.hstack([data.counts, extra]), unit_ids=ids)

    with one_warning("quiet", "flat", "copy"):
        fitted = subject.fit(padded(subject.train))
    claim = "silent, constant and duplicated units must not change the result"
    subject.expect_same(
        movement(fitted.decode(padded(subject.test))), movement(subject.decoded), claim
    )


def fits_more_units_than_bins(subject: Subject) -> None:
    counts = np.random.default_rng(0).poisson(3, (60, 80))
    data = subject.train[:60].replace(counts=counts, unit_ids=None)
    with one_warning("more units"):
        fitted = subject.fit(data)
    expect_finite(fitted.decode(data.replace(counts=counts[:, ::-1])), "with more units than bins")


def matches_units_by_id(subject: Subject) -> None:
    test = subject.test
    turned = test.replace(counts=test.counts[:, ::-1], unit_ids=test.unit_ids[::-1])
    found = movement(subject.fitted.decode(turned))
    subject.expect_same(found, movement(subject.decoded), "the order of units must not matter")

    with one_warning(test.unit_ids[0], "stranger"):
        found = movement(
            subject.fitted.decode(test.replace(unit_ids=["stranger", *test.unit_ids[1:]]))
        )
    counts = np.where(np.arange(len(test.unit_ids)) == 0, np.nan, test.counts)
    expected = movement(subject.fitted.decode(test.replace(counts=counts)))
    subject.expect_same(found, expected, "a missing unit must count as unobserved")


def uses_what_is_observed(subject: Subject) -> None:
    counts = subject.test.counts.astype(float)
    counts[40:80, :5], counts[100:140] = np.nan, np.nan
    decoded = subject.fitted.decode(subject.test.replace(counts=counts))
    expect_finite(decoded, "with NaN counts")
    for variable in decoded.covariances:
        blind, sighted = (
            np.asarray(d.std(variable))[120:140].mean() for d in (decoded, subject.decoded)
        )
        expect(blind > sighted, f"the uncertainty of {variable} must grow while counts are NaN")


def fits_across_gaps(subject: Subject) -> None:
    counts, position = subject.train.counts.astype(float), np.array(subject.train.position)
    counts[30:35], counts[200:230, 3], position[100:140], position[300, 0] = [np.nan] * 4
    fitted = subject.fit(subject.train.replace(counts=counts, position=position * pq.cm))
    expect_finite(fitted.decode(subject.test), "after a fit with NaN counts and kinematics")


def ignores_units_of_measure(subject: Subject) -> None:
    train = subject.train
    in_metres = train.replace(
        counts=train.counts.astype(np.float32),
        bin_size=train.bin_size.rescale(pq.ms),
        position=pq.Quantity(train.position).rescale(pq.m),
        velocity=train.velocity,
    )
    found = movement(subject.fit(in_metres).decode(subject.test))
    subject.expect_same(found, movement(subject.decoded), "metres must give the result of cm")


def refuses_wrong_input(subject: Subject) -> None:
    decoder, test = subject.decoder, subject.test
    wrong = {"bin_size": [50, 5 * pq.cm], "lag": [100, 1.5 * test.bin_size], "transform": ["cube"]}
    for name in wrong.keys() & decoder.get_params().keys():
        for value in wrong[name]:
            with refused(f"{name}={value!r}"):
                decoder.clone().set_params(**{name: value}).fit(subject.train)
    with refused("an unknown parameter"):
        decoder.clone().set_params(no_such_parameter=1)
    with refused("decoding before a fit"):
        decoder.clone().decode(test)
    with refused("transposed counts"):
        subject.fitted.decode(Binned.from_arrays(test.counts.T, bin_size=test.bin_size))
    with refused("another bin size"):
        subject.fitted.decode(test.replace(bin_size=2 * test.bin_size))
    with refused("a step with too few counts"):
        subject.fitted.stream().step(test.counts[0, 1:], epoch="hold")
