"""Models that switch between a few hidden modes."""
