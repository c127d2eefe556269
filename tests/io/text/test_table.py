import numpy as np
import pytest

from neo_decoders.io.text.table import read_table

PLAIN = "time,x,note\n0.5,-1200.25,né\n1,3,a\n1.5,0.125,b\n"
VALUES = [[0.5, 1, 1.5], [-1200.25, 3, 0.125]]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def table(tmp_path):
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
        ("t,x,y\n1,2,3\n2,3\n3,4,5\n", "line 3 has 2 cells"),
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
    with pytest.warns(UserWarning, match="middle of line 4"):
        assert table("t,x,y\n1,2,3\n2,3,4\n3,4").numbers(0).tolist() == [1, 2]
