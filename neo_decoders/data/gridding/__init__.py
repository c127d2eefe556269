"""The steps of `bin_block`: from a Segment's signals, spikes and trials to bins."""
