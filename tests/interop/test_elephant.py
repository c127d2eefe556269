import neo
import numpy as np
import pytest
import quantities as pq
from elephant.trials import TrialsFromBlock, TrialsFromLists
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from support.reaching import reaching

DATA = reaching(lengths=[200] * 3)


def trial(number):
    """The trains and position of one stretch, on a clock that starts with it."""
    part, middles = DATA[200 * number : 200 * (number + 1)], (np.arange(200) + 0.5) * 0.05
    trains = [
        neo.SpikeTrain(np.repeat(middles, counts) * pq.s, t_stop=10 * pq.s, name=name)
        for name, counts in zip(part.unit_ids, part.counts.T, strict=True)
    ]
    return [*trains, neo.AnalogSignal(part.position, sampling_period=50 * pq.ms, name="position")]


def from_block(lists):
    block = neo.Block()
    for items in lists:
        block.segments.append(neo.Segment())
        block.segments[-1].add(*items)
    return TrialsFromBlock(block)


@pytest.mark.parametrize("make", [TrialsFromLists, from_block])
def test_elephants_trials_fit_and_decode_as_stretches(make):
    trials = make([trial(number) for number in range(3)])
    assert_array_equal(nd.bin_block(trials).counts, DATA.counts)
    found, expected = (nd.get_decoder("kalman").fit(d).decode(d) for d in (trials, DATA))
    assert found.lengths.tolist() == [200] * 3
    assert_allclose(found.position.magnitude, expected.position.magnitude, atol=1e-9)
