"""Linear algebra on state-sized matrices, in place. At this size, calling LAPACK is slower."""

import numpy as np

from neo_decoders.filters.compiled import compiled


@compiled
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out = left right"""
    for row in range(left.shape[0]):
        for column in range(right.shape[1]):
            total = 0.0
            for inner in range(left.shape[1]):
                total += left[row, inner] * right[inner, column]
            out[row, column] = total


@compiled
def solve(matrix: np.ndarray, right: np.ndarray) -> float:
    """right = matrix⁻¹ right, by elimination with pivoting. Returns log|det|.

    `matrix` is overwritten.
    """
    size, log_determinant = len(matrix), 0.0
    for pivot in range(size):
        best = pivot
        for row in range(pivot + 1, size):
            if abs(matrix[row, pivot]) > abs(matrix[best, pivot]):
                best = row
        _swap_rows(matrix, pivot, best)
        _swap_rows(right, pivot, best)
        log_determinant += np.log(abs(matrix[pivot, pivot]))
        for row in range(size):
            if row != pivot:
                factor = matrix[row, pivot] / matrix[pivot, pivot]
                for column in range(pivot + 1, size):
                    matrix[row, column] -= factor * matrix[pivot, column]
                for column in range(right.shape[1]):
                    right[row, column] -= factor * right[pivot, column]
    for row in range(size):
        for column in range(right.shape[1]):
            right[row, column] /= matrix[row, row]
    return log_determinant


@compiled
def _swap_rows(matrix: np.ndarray, first: int, second: int) -> None:
    for column in range(matrix.shape[1]):
        matrix[first, column], matrix[second, column] = (
            matrix[second, column],
            matrix[first, column],
        )


@compiled
def symmetrise(matrix: np.ndarray) -> None:
    """Undo the asymmetry that rounding leaves in a covariance."""
    for row in range(len(matrix)):
        for column in range(row):
            mean = 0.5 * (matrix[row, column] + matrix[column, row])
            matrix[row, column] = matrix[column, row] = mean


@compiled
def copy(source: np.ndarray, out: np.ndarray) -> None:
    """out = source. Numba takes seconds to compile the slice assignment that says the same."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            out[row, column] = source[row, column]


@compiled
def has_nan(values: np.ndarray) -> bool:
    """Whether a 2-D array holds a NaN, without the microseconds that NumPy takes on one bin."""
    found = False
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            found |= np.isnan(values[row, column])
    return found
