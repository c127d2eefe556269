from dataclasses import replace

from neo_decoders.report.content import Section
from neo_decoders.report.epochs import all_tables, distance_table, epoch_sections, verdict
from support.epoch_analysis import small_analysis


def with_common(*labels):
    epochs = small_analysis().epochs
    return replace(small_analysis(), epochs=epochs.assign(resampled=epochs["epoch"].isin(labels)))


def subspace_table(analysis):
    return next(table for table in all_tables(analysis) if "alignment" in table.columns)


def test_the_headline_gives_the_share_of_the_commonest_epoch():
    rate = small_analysis().accuracy["majority_rate"][0]
    assert f"always naming the commonest gives {rate:.0%}" in verdict(small_analysis())
    assert "in holds from" in verdict(small_analysis())


def test_a_rare_epoch_gets_no_headline_and_no_column():
    analysis = with_common("slow-move", "fast-move")
    assert "in holds" not in verdict(analysis)
    assert "holds are too few" in verdict(analysis)
    assert "hold" not in distance_table(analysis).columns
    assert "there is no result" in verdict(with_common("fast-move"))


def test_the_page_has_angles_and_direction_errors_for_every_epoch():
    captions = [chart.caption for chart in Section("", epoch_sections(small_analysis())).charts()]
    for epoch in ("slow-move", "fast-move", "hold"):
        assert f"The smallest angle between {epoch} and all bins." in captions
    assert {"The same in slow-move.", "The same in fast-move."} <= set(captions)


def test_alignments_that_shuffled_units_also_reach_are_called_no_evidence():
    def notes(shuffle):
        table = small_analysis().subspaces.assign(shuffle=shuffle)
        return str(subspace_table(replace(small_analysis(), subspaces=table)).notes)

    assert "none is evidence" in notes(1.0)
    assert "none is evidence" not in notes(0.0)


def test_the_subspace_table_says_how_the_activity_was_prepared():
    analysis = replace(small_analysis(), settings={"soft_normalise": True})
    assert "The activity was softly normalised." in subspace_table(analysis).notes
