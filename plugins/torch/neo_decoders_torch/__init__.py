"""The ``gru`` and ``mlp`` decoders. Get them with `nd.get_decoder`.

PyTorch is imported by the first fit. Decoding runs on NumPy, from the saved weights.
"""

import neo_decoders as nd


@nd.hookimpl
def register_decoders() -> "list[type[nd.Decoder]]":
    from neo_decoders_torch.gru import GRU
    from neo_decoders_torch.mlp import MLP

    return [GRU, MLP]
