"""From raw counts to what a model sees: matching units, converting, and the stages between."""
