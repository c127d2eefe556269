import neo
import numpy as np
import pytest
import quantities as pq

import neo_decoders as nd
from support.linear import recording
from support.notes import refuses

pytestmark = pytest.mark.filterwarnings("ignore:.*adapt")

DATA = recording(poisson=True)


def trials(lengths):
    """A Segment a trial, each with a clock that starts at zero."""
    block = neo.Block()
    for length in lengths:
        counts = neo.AnalogSignal(
            DATA.counts[:length], "", sampling_period=50 * pq.ms, name="counts"
        )
        block.segments.append(neo.Segment())
        block.segments[-1].analogsignals.append(counts)
    return block


@pytest.mark.parametrize(
    ("part", "expected"),
    [(np.s_[:], [30, 20, 40, 25]), (np.s_[60:], [0, 0, 30, 25]), (np.s_[:40], [30, 10, 0, 0])],
)
def test_part_of_a_block_of_trials_goes_back_to_its_own_segments(part, expected):
    block = trials([30, 20, 40, 25])
    nd.get_decoder("kalman").fit(DATA).decode(nd.bin_block(block)[part]).to_neo(block)
    added = [segment.filter(name="decoded_position") for segment in block.segments]
    assert [sum(map(len, signals)) for signals in added] == expected


def test_trials_that_cannot_be_told_apart_are_left_as_they_were():
    block = trials([30, 30, 30])
    with refuses("block"):
        nd.get_decoder("kalman").fit(DATA).decode(nd.bin_block(block)[30:]).to_neo(block)
    assert [len(segment.analogsignals) for segment in block.segments] == [1, 1, 1]
