import csv
import io
import tracemalloc
import weakref

import numpy as np
import pandas as pd
import pytest

from neo_decoders.io.text import table as parser
from neo_decoders.io.text.table import read_table
from neo_decoders.notes import collect
from support.notes import warns_of

PLAIN = "time,x,note\n0.5,-1200.25,né\n1,3,a\n1.5,0.125,b\n"
VALUES = [[0.5, 1, 1.5], [-1200.25, 3, 0.125]]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture(params=["one chunk", "a chunk a row"])
def table(request, tmp_path, monkeypatch):
    if request.param == "a chunk a row":
        monkeypatch.setattr(parser, "CHUNK_CELLS", 1)
        monkeypatch.setattr(parser, "FEWEST_CHUNK_ROWS", 1)

    def read(text, saved_as="utf-8", **options):
        (tmp_path / "file.csv").write_bytes(text.encode(saved_as))
        return read_table(tmp_path / "file.csv", **options)

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_give_the_same_text(table, encoding):
    found = table(PLAIN, encoding)
    assert (found.header, found.text(2)[0]) == (["time", "x", "note"], ["né", "a", "b"])


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.rstrip(),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", " , "),
        PLAIN.replace("\n", ",,\n,,,,\n\n"),
        PLAIN.replace("-1200.25", '"−1,200.25"'),
        PLAIN.replace("né", '"two\nlines, quoted"'),
        PLAIN.replace(",a\n", "\n"),
        PLAIN.replace("1,3,a\n", "1,3,a\ntime,x,note\n# a remark\n"),
        PLAIN + "Total,-1197.125,\n",
        "# made by a script\n# " + PLAIN,
        "Monkey J, day 3,,\nSession,12\nRate,1000\n\n" + PLAIN,
        EUROPEAN,
        EUROPEAN.replace(";", "\t"),
        "sep=;\n" + EUROPEAN.replace("1200", "1.200"),
        EUROPEAN.replace("1200", "1\xa0200"),
    ],
)
def test_ways_of_saving_give_the_same_numbers(table, text):
    found = table(text)
    assert found.header == ["time", "x", "note"]
    assert [found.numbers(place).tolist() for place in (0, 1)] == VALUES


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("time,x\nms,[cm]\n1,2\n3,4\n", ["time (ms)", "x (cm)"]),
        ("time_ms,x (cm)\nms,cm\n1,2\n3,4\n", ["time_ms", "x (cm)"]),
        ("when,where\ns,-\n1,2\n3,4\n", ["when (s)", "where"]),
        ("A title\n1,2\n3,4\n", None),
        ("1,2\n3,4\n", ["column1", "column2"]),
        ("time,7\n1,2\n3,4\n", ["time", "7"]),
    ],
)
def test_headers_may_be_absent_numbered_or_followed_by_units(table, text, header):
    found = table(text)
    assert found.header == (header or ["column1", "column2"])
    assert found.numbers(1).tolist() == [2, 4]


def test_words_for_missing_values_are_nan(table):
    assert np.isnan(table("t,x\n1,NA\n2,\n3,#N/A\n4,nan\n5,1\n").numbers(1)).sum() == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;x\n1;1.234\n2;5\n", r"line 2, column 'x': '1\.234' may have a decimal mark"),
        ('t,x\n1,"1,234"\n2,5\n', "may have a decimal mark"),
        ("t;x\n1;0,5\n2;0.5\n", "Write all numbers in one way"),
        ("unit,time\na,about 1\nb,2\nb,3\n", "line 2, column 'time': 'about 1' is not a number"),
        ("t,x\n1,2\n2,3,5\n3,4\n", "line 3 has 3 cells"),
        ("t,x\n1,2\n2,3,NA\n3,4\n", "line 3 has 3 cells"),
        ("t,x,y\n1,2,3\n2,3\n3,4,5\n", "line 3 has 2 cells"),
        ("t,x,y\n1,2,NaN\n2,3\n3,4,5\n", "line 3 has 2 cells"),
        ("t,x\n1,TRUE\n2,FALSE\n", "line 2, column 'x': 'TRUE' is not a number"),
        ("t,x\n1,2\n\n# remark\n2,1_0\n3,4\n", "line 5, column 'x': '1_0' is not a number"),
        ('t,x,note\n1,2,"a\n2,3,b\n3,4,c\n', "quotation mark"),
        ("t,x (cm)\ns,mm\n1,2\n", "has the unit 'mm' below it"),
        ("t,x\n", "no rows of numbers"),
        ("\n\n", "no rows of numbers"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_line(table, text, message):
    with pytest.raises(ValueError, match=message):
        table(text).numbers(1)


def test_options_settle_the_decimal_mark_and_the_code_page(table):
    assert table("t;x\n1;1.234\n", decimal=",").numbers(1) == 1234
    assert table("t;x\n1;1.234\n", decimal=".").numbers(1) == 1.234
    assert table("time\n0,5\n1,25\n", decimal=",").numbers(0).tolist() == [0.5, 1.25]
    assert table("t,x\n1,рука\n", "cp1251", encoding="cp1251").text(1)[0] == ["рука"]


def test_a_cut_last_line_is_left_out_with_a_warning(table):
    with warns_of("cut_file"):
        assert table("t,x,y\n1,2,3\n2,3,4\n3,4").numbers(0).tolist() == [1, 2]


def cells(table, place):
    words, rows = table.text(place)
    return [words[row] for row in rows]


def test_text_is_as_it_was_spelt(table):
    found = table("t,id,flag\n1,007,TRUE\n\n# remark\n2,7,false\n3,1e1,NA\n")
    assert cells(found, 1) == ["007", "7", "1e1"]
    assert found.numbers(1).tolist() == [7, 7, 10]
    assert (cells(found, 2), found.example(1)) == (["TRUE", "false", ""], "007")


def test_numbers_are_correctly_rounded(table):
    spelt = [repr(0.05 * n) for n in range(1, 30)]
    spelt += ["1700000000.123456789", "1700000000123456789", "0.00012345678901234567", "-inf"]
    found = table("time,x\n" + "".join(f"{cell},128\n" for cell in spelt))
    assert found.numbers(0).tolist() == list(map(float, spelt))
    assert set(found.numbers(1)) == {128}


@pytest.mark.parametrize("label", ["---", "===", "#", "#1", "%", "% ok", "//", "total", "mean"])
@pytest.mark.parametrize("rows", [[0, 1], [2, 3], [4, 5], range(6)])
def test_a_row_with_the_shape_of_the_table_is_data(table, label, rows):
    labels = [label if n in rows else "move" for n in range(6)]
    body = "".join(f"{each},{n},1\n" for n, each in enumerate(labels))
    with collect() as made:
        found = table("epoch,unit1,unit2\n# remark\n" + body + "---\n")
    assert (cells(found, 0), found.numbers(1).tolist()) == (labels, [*range(6)])
    assert not any(note.warned for note in made)


@pytest.mark.parametrize("header", ["", "a,b,c\n", "# a,b,c\n"])
def test_marked_rows_may_fill_the_whole_sample(tmp_path, header):
    rows = [f"{'#' if n < 3500 else ''}a,{n},1\n" for n in range(3510)]
    (tmp_path / "a.csv").write_text(header + "".join(rows))
    with warns_of("row_labels"):
        assert read_table(tmp_path / "a.csv").numbers(1).tolist() == [*range(3510)]


def test_dashes_among_numbers_are_missing_and_a_commented_row_is_left_out(table):
    with warns_of("skipped_lines"):
        found = table("x,y\n1,2\n---,3\n# 9,9\n2,4\n3,5\n")
    np.testing.assert_array_equal(
        [found.numbers(0), found.numbers(1)], [[1, np.nan, 2, 3], [2, 3, 4, 5]]
    )


def test_a_last_row_among_labels_is_a_footer_only_if_it_sums_them_up(table):
    body = "epoch,a,b\nhold,1,2\nmove,2,2\nmove,4,3\n"
    assert len(table(body + "Total,7,7\nMean,2.33,2.33\n")) == 3
    with warns_of("row_labels"):
        assert len(table(body + "total,1,0\n")) == 4


def test_skipped_lines_and_guesses_are_noted(table):
    with collect() as made:
        table("Né\nt;x\n1;0,5\n;\nt;x\n# remark\n2;1\n3;1\nTotal;2,5\n\n", "cp1252")
    skipped = [note.message.split()[-1] for note in made if note.topic == "skipped_lines"]
    assert sorted(skipped) == ["1.", "4.", "5.", "6.", "9."]
    assert {note.topic for note in made} == {"skipped_lines", "encoding", "decimal_mark"}
    with collect() as made:
        table(PLAIN + "\n")
    assert not made


def test_a_decimal_comma_after_the_sample_is_seen(tmp_path):
    (tmp_path / "a.tsv").write_text("t\tx\n" + "1\t1.234\n" * 400 + "0,5\t2\n")
    found = read_table(tmp_path / "a.tsv")
    assert (found.numbers(0)[-1], found.numbers(1)[0]) == (0.5, 1234)


@pytest.mark.parametrize("seed", range(10))
def test_cells_agree_with_the_csv_module(table, seed):
    random = np.random.default_rng(seed)
    words = ["a", "b c", "x,y;z", 'say "no"', "two\nlines", "né", ""]
    rows = [
        [f"{n / 20}", f"{random.integers(300):03}", random.choice(words), random.choice(["", "2"])]
        for n in range(12)
    ]
    text = io.StringIO()
    csv.writer(text, delimiter=",;\t"[seed % 3]).writerows([["time", "a", "note", "b"], *rows])
    found = table(text.getvalue())
    assert [cells(found, place) for place in range(4)] == np.transpose(rows).tolist()


def test_a_table_is_never_held_as_strings(tmp_path, monkeypatch):
    monkeypatch.setattr(parser, "CHUNK_CELLS", 10_000)
    values = np.random.default_rng(0).normal(size=(40_000, 20)).round(3)
    pd.DataFrame(values).add_prefix("unit").to_csv(tmp_path / "a.csv", index=False)
    tracemalloc.start()
    read_table(tmp_path / "a.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * values.nbytes


@pytest.mark.parametrize("error", [MemoryError(), pd.errors.ParserError("C error: out of memory")])
def test_running_out_of_memory_lets_go_of_what_was_read(table, monkeypatch, error):
    held = []

    def run_out(*_, **__):
        buffer = np.empty(1000)
        held.append(weakref.ref(buffer))
        raise type(error)(*error.args)

    monkeypatch.setattr(pd, "read_csv", run_out)
    with pytest.raises(MemoryError) as caught:
        table(PLAIN)
    assert "file.csv" in str(caught.value)
    assert held
    assert not any(each() is not None for each in held)


def test_a_zero_byte_pads_a_label_but_never_shortens_a_number(table):
    assert cells(table("t,epoch\n1,hold\0\n2,hold\n"), 1) == ["hold", "hold"]
    with pytest.raises(ValueError, match="line 2"):
        table("t,x\n1,2\x005\n2,3\n3,4\n").numbers(1)
