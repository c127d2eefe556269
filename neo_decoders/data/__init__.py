"""Recordings and estimates on a common clock: units, binning, rates and epoch labels."""
