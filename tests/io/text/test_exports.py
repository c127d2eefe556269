"""Tables as pandas and R write them."""

import numpy as np
import pandas as pd
import pytest

import neo_decoders as nd
from support.named_arrays import COUNTS, POSITION, write_csv


def counts_in(path, **options):
    return nd.bin_block(nd.read(path, bin_size="50ms", **options)).counts


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("counts", [None, "*"])
def test_the_numbers_that_pandas_puts_around_an_array_are_no_counts(tmp_path, index, counts):
    stored = np.vstack([COUNTS, np.arange(7), COUNTS])  # one row looks like the header
    pd.DataFrame(stored).to_csv(tmp_path / "a.csv", index=index)
    assert np.array_equal(counts_in(tmp_path / "a.csv", counts=counts), stored)


def test_a_short_first_row_that_may_be_such_a_header_draws_a_warning(tmp_path):
    pd.DataFrame(COUNTS[:, :3]).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(UserWarning, match="first row of a.csv, 0, 1, 2, was read as data"):
        assert len(counts_in(tmp_path / "a.csv", counts="*")) == len(COUNTS) + 1


def test_the_row_names_of_r_need_no_header(tmp_path):
    rows = [f'"{n}" {a} {b}' for n, (a, b) in enumerate(COUNTS[:, :2], start=1)]
    (tmp_path / "a.txt").write_text("\n".join(['"unit1" "unit2"', *rows, ""]))
    assert np.array_equal(counts_in(tmp_path / "a.txt"), COUNTS[:, :2])


def test_movement_never_becomes_a_unit(tmp_path):
    path = write_csv(tmp_path / "a.csv", "a,b,x,y", np.c_[COUNTS[:, :2], POSITION])
    assert np.array_equal(counts_in(path, counts="*"), COUNTS[:, :2])
    with pytest.raises(ValueError, match="'x' would be both a unit and position"):
        counts_in(path, counts="a..y")


def test_a_run_of_numbered_columns_is_listed_in_one_line(tmp_path):
    header = ",".join(f"V{n}" for n in range(1, 15))
    with pytest.raises(ValueError, match=r"holds:\n  V1..V14: 14 columns of 60 rows\n.*V1..V14"):
        nd.read(write_csv(tmp_path / "a.csv", header, np.c_[COUNTS, COUNTS]))


def test_a_table_with_an_unknown_suffix_gets_short_advice(tmp_path):
    path = write_csv(tmp_path / "a.dat", "unit1,unit2", COUNTS[:, :2])
    with pytest.raises(ValueError, match="give format='text'") as refused:
        nd.read(path)
    assert len(str(refused.value)) < 400
    assert np.array_equal(counts_in(path, format="text"), COUNTS[:, :2])
