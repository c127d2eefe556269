"""Preparing units' counts for a model, and protecting it from odd ones."""
