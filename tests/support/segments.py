"""Small Neo objects, made in a line."""

import neo
import numpy as np
import quantities as pq


def train(times, name="a", t_stop=1.0, units="s", **more):
    return neo.SpikeTrain(times, units=units, t_stop=t_stop, name=name, **more)


def segment(*parts):
    made = neo.Segment()
    made.add(*parts)
    return made


def signal(values, name, rate=100, units="cm", start=0.0, **more):
    clock = {"sampling_rate": rate * pq.Hz, "t_start": start * pq.s}
    return neo.AnalogSignal(values, units, name=name, **clock, **more)


def stamped(times, values, name="position", units="cm"):
    return neo.IrregularlySampledSignal(times * pq.s, values, units=units, name=name)


def ramp(rate=1000, start=0.0, stop=1.0, name="position"):
    """A signal that equals the time."""
    times = np.arange(round(start * rate), round(stop * rate)) / rate
    return signal(times, name, rate, start=start)
