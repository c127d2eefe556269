"""A fitted model at work, offline and live."""
