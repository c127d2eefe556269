"""The mathematics, on plain arrays.

A constant whose comment says "by trial" has no derivation. It was set by hand, or by validation on
simulated data and inside the training parts of the public recordings (see docs/accuracy.md).
"""
