"""The ``particle_filter`` and ``point_process`` decoders. Get them with `nd.get_decoder`."""

import neo_decoders as nd


@nd.hookimpl
def register_decoders() -> "list[type[nd.Decoder]]":
    from neo_decoders_poisson.particle_filter import ParticleFilter
    from neo_decoders_poisson.point_process import PointProcess

    return [ParticleFilter, PointProcess]
