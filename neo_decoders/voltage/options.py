"""The options of `read` that turn raw voltage into features. It is cheap to import."""

VOLTAGE_OPTIONS = {
    "voltage": "Compute features from raw voltage: crossings, power or both.",
    "threshold": "With voltage: how many times its noise a channel must fall below zero. "
    "By default 4.5.",
    "band": "With voltage: the pass band. By default 250,5000Hz.",
    "reference": "With voltage: what is subtracted from every channel: median, mean or none. "
    "By default the median, given 8 channels or more.",
    "voltage_channels": "With voltage: the electrodes to use. By default the fastest channels, "
    "without the analog inputs.",
    "noise_window": "With voltage: how much of the start sets the thresholds. By default 5s.",
}
