"""A frame's pixels, with all that goes with them into another format."""

from .._errors import NicError
from .._format import container
from .._images.decoded import Decoded
from .._images.depth import Depth
from . import decoding
from .api import Codec
from .decoding import View


def depth_of(file: container.File) -> Depth | None:
    part = file.parts.get("depth")
    return Depth.of(part) if part else None


def metadata_of(file: container.File, view: View) -> dict[str, bytes]:
    """The profile is that of the view's samples."""
    kept, parts = dict(file.metadata), file.parts
    own = kept.pop("deep_icc", None)
    if own and view.deep:
        kept["icc"] = own
    # A gain map covers the whole picture, and a palette has none of a smaller one's colours.
    carried = ["trailer", *["gain_map"] * (view.region == decoding.WHOLE.region)]
    if view.scale > 1:
        kept.pop("palette", None)
    return kept | {name: parts[name] for name in carried if name in parts}


def decoded(
    codec: Codec, file: container.File, view: View, target_ms: float | None = None
) -> tuple[Decoded, str]:
    """With a word on how they were made."""
    pixels, how = codec._pixels(file, target_ms, view)
    kept, indices = metadata_of(file, view), None
    if "palette" in kept and "indices" in file.parts:
        own = codec._unpack(file.parts["indices"]).header
        if (own.width, own.height, own.channels, own.model_id) != (
            file.header.width,
            file.header.height,
            1,
            None,
        ):
            raise NicError("the file is malformed: its parts do not fit its picture", "DAMAGED")
        indices = decoding.lossless(own, View(1, view.region))
    depth = depth_of(file) if view.deep else None
    return Decoded(pixels, kept, depth, file.header.milliseconds, indices), how
