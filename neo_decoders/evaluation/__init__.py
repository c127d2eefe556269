"""Scores, cross-validation, and the comparison and ranking of decoders."""
