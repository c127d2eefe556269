import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neo_decoders.io.options import as_names
from neo_decoders.io.variables.indexing import as_cell, follow

MATRIX = np.arange(20).reshape(5, 4)


@pytest.mark.parametrize(
    ("python", "matlab", "expected"),
    [
        ("[:, 0:2]", "(:, 1:2)", MATRIX[:, :2]),
        ("[1:, 2]", "{2:end, 3}", MATRIX[1:, 2]),
        ("[:-1, [0, 3]]", "(1:end-1, [1 4])", MATRIX[:-1, [0, 3]]),
        ("[::2, -1]", "(1:2:end, end)", MATRIX[::2, -1]),
        ("[[0, 1], [2, 3]]", "([1, 2], [3, 4])", MATRIX[:2, 2:]),
    ],
)
def test_python_and_matlab_indices_pick_the_same(python, matlab, expected):
    for steps in (python, matlab):
        assert as_names(f"a{steps},b", "position") == [f"a{steps}", "b"]
        np.testing.assert_array_equal(follow(MATRIX, steps), expected)


def test_an_index_after_a_slice_of_cells_acts_inside_each():
    picked = follow(as_cell([MATRIX, MATRIX + 1, MATRIX + 2]), "[1:][0, 1]")
    assert [int(item) for item in picked] == [2, 3]


@pytest.mark.parametrize(
    "steps", ["[:, 0:5]", "(:, 0:1)", "[5]", "[2:2]", "[0, 0, 0]", "[a]", ".x"]
)
def test_an_index_that_does_not_fit_is_refused(steps):
    with pytest.raises(ValueError, match=r"index|indices|no field"):
        follow(MATRIX, steps)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"[](){}:,*-.012a ", "end"]), max_size=8))
def test_any_text_selects_or_is_refused(steps):
    with contextlib.suppress(ValueError):
        assert isinstance(follow(MATRIX, "[" + "".join(steps) + "]"), np.ndarray)
