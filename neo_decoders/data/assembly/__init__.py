"""The one way in: a source yields named series, and the assembler makes a Neo Block of them."""
