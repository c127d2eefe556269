import pandas as pd
import pytest
from matplotlib.figure import Figure

from neo_decoders.plots import plot_drift, plot_sessions
from neo_decoders.plots.labels import session_names
from support.notes import refuses


def test_a_decoder_keeps_its_colour_and_each_way_of_adapting_has_a_line():
    rows = [
        (day, decoder, way, "position", "r2", "all", value, "", "")
        for decoder, way, values in [
            ("lab", "none", [0.1, -0.2]),
            ("lab, adapted", "spikes", [0.7, 0.6]),
        ]
        for day, value in zip(["d/m_9.mat", "d/m_10.mat"], values, strict=True)
    ]
    columns = "recording decoder adaptation variable metric axis value unit used_truth"
    table = pd.DataFrame(rows, columns=columns.split())
    ax = plot_sessions(table, ax=Figure().subplots())
    plain, adapted = (line for line in ax.lines if len(line.get_ydata()))
    assert [list(line.get_ydata()) for line in (plain, adapted)] == [[0.1, -0.2], [0.7, 0.6]]
    assert plain.get_color() == adapted.get_color() and plain.get_ls() != adapted.get_ls()
    assert [text.get_text() for text in ax.get_legend().texts] == ["lab", "not adapted", "adapted"]
    assert [text.get_text() for text in ax.get_xticklabels()] == ["9", "10"]
    with refuses("table"):
        plot_sessions(table.drop(columns="recording"))


@pytest.mark.parametrize(
    ("recordings", "names"),
    [
        (["a/x_08-21_1.mat", "a/x_08-23_1.mat"], ["08-21", "08-23"]),
        (["/r/day1/spikes.nev", "/r/day2/spikes.nev"], ["day1", "day2"]),
        (["a.mat", "a_2.mat"], ["a.mat", "a_2.mat"]),
        (["session 1", "session 2"], ["session 1", "session 2"]),
    ],
)
def test_sessions_are_named_by_what_tells_them_apart(recordings, names):
    assert session_names(recordings) == names


def test_changed_units_are_named_and_the_population_is_no_point():
    columns = {"known_mean": [5, 6, 5.5], "mean": [5, 60, 32], "distance": [0.1, 9, 4]}
    columns |= {"changed": [False, True, True], "status": ["stable", "rate changed", "changed"]}
    ax = plot_drift(pd.DataFrame(columns, ["a", "$b", "population"]), ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().texts] == ["rate changed (1)", "stable (1)"]
    assert [(text.get_text(), text.xy) for text in ax.texts] == [(r"\$b", (6, 60))]
