"""From pictures to files and back: the chain, tiles and rate control."""

from .api import Codec

__all__ = ["Codec"]  # A pickled Codec may name it here.
