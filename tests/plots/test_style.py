import neo_decoders as nd
from neo_decoders.plots.style import TRUTH, color_for, distinct_colors

EPOCHS = ["slow-move", "fast-move", "move", "hold", "dial-in", "unlabelled", "all"]


def test_in_one_page_no_colour_is_shared_and_none_changes():
    names = [*(f"sweep {number}" for number in range(150)), *nd.list_decoders(), *EPOCHS]
    with distinct_colors():
        first = [color_for(name) for name in names]
        with distinct_colors():
            assert [color_for(name) for name in reversed(names)] == first[::-1]
    assert len({*first, TRUTH}) == len(names) + 1


def test_a_name_keeps_its_colour_between_pages():
    alone = [color_for(name) for name in ("kalman", "hold", "mine")]
    with distinct_colors(["hold", "mine"]):
        assert [color_for(name) for name in ("kalman", "hold", "mine")] == alone
