import numpy as np
import pytest
import quantities as pq
from scipy.signal import lfilter

import neo_decoders as nd
from support.notes import warns_of

COUNTS = np.random.default_rng(0).poisson(np.linspace(0.2, 2, 10), (2000, 10))
RATES = lfilter([0.4], [1, -0.6], COUNTS * 20.0, axis=0)


def binned(values, kind=None):
    return nd.Binned.from_arrays(values, bin_size="50 ms", kind=kind)


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (COUNTS - 1, "counts"),
        (COUNTS * 20, "counts"),
        (RATES, "counts"),
        (COUNTS * pq.Hz, None),
        (COUNTS, "rates"),
        (RATES - 10, "rates"),
    ],
)
def test_a_kind_that_the_values_contradict_is_questioned_and_kept(values, kind):
    with warns_of("kind"):
        data = binned(values, kind)
    assert data.kind == (kind or "rates")
    with warns_of("kind"):
        nd.bin_block(data.to_neo(), "100 ms")


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (COUNTS, None),
        (COUNTS, "counts"),
        (np.sqrt(COUNTS), "counts"),
        (COUNTS * 20 * pq.Hz, None),
        (RATES - 1e-12, "rates"),
        (RATES.round(), "rates"),
        (COUNTS - 1, "features"),
    ],
)
def test_a_plausible_kind_needs_no_note(values, kind):
    assert binned(values, kind).notes == ()


@pytest.mark.parametrize("values", [COUNTS * 20, RATES])
def test_an_inferred_kind_is_noted_once(values):
    again = nd.bin_block(binned(values).replace(epochs=None).to_neo())
    assert [(note.topic, note.warned) for note in again.notes] == [("kind", False)]
