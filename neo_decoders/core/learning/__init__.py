"""What a model learns from: the training data, its statistics, its folds and its lags."""
