"""An output that cannot be written never costs the result."""

import errno
import json
import os
from pathlib import Path

import pytest

from neo_decoders.report import charts, page
from support.command import NAMES, run

FULL = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), ".draft")


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize("error", [FULL, RuntimeError("no font"), KeyboardInterrupt()])
def test_a_report_that_fails_leaves_the_ranking(train, monkeypatch, error):
    monkeypatch.setattr(page, "render", failing(error))
    words = ["compare", train, *NAMES, "-d", "kalman", "--folds", "2", "--report", "page.html"]
    shown, as_json = run(*words), run(*words, "--json")
    assert shown.status == as_json.status == 2 and "position MSE" in shown.out
    assert "the report to page.html" in shown.err and ".draft" not in shown.err
    found = json.loads(as_json.out)
    assert found["report"] is None and found["recordings"][0]["ranking"][0]["decoder"] == "kalman"
    assert not Path("page.html").exists()


@pytest.mark.parametrize(("broken", "kept"), [("output", "plot"), ("plot", "output")])
def test_one_failed_output_leaves_the_scores_and_the_other(
    saved, held_out, monkeypatch, broken, kept
):
    if broken == "plot":
        monkeypatch.setattr(charts, "render", failing(FULL))
    else:
        monkeypatch.setattr("neo_decoders.write_decoded", failing(FULL))
    result = run("decode", saved, held_out, "-o", "out.csv", "--plot", "out.svg", "--json")
    found = json.loads(result.out)
    assert result.status == 2 and "No space left" in result.err and found["scores"]
    assert found[broken] is None and Path(found[kept]).exists()
