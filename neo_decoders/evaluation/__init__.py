"""Scores, cross-validation and comparisons of decoders."""
