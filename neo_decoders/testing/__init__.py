"""The conformance checks that every decoder and reader passes. In a plugin's tests::

from neo_decoders.testing import check_decoder

def test_conforms():
    check_decoder("my_decoder")
"""

from neo_decoders.testing.decoders import ALL_CHECKS, CHECKS, check_decoder
from neo_decoders.testing.readers import READER_CHECKS, check_reader

__all__ = ["ALL_CHECKS", "CHECKS", "READER_CHECKS", "check_decoder", "check_reader"]
