"""`read`: choosing a reader, and bringing behaviour and trials onto the Block that it returns."""
