"""NWB files, through pynwb: units, behaviour, trials and their targets."""

from neo_decoders.io.nwb.file import recognises
from neo_decoders.io.nwb.recording import read_nwb
from neo_decoders.io.reader import Reader

READER = Reader("nwb", recognises, read_nwb)
