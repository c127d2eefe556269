"""Guessing from names, shapes and values which array is what. A guess is shown, never acted on."""
