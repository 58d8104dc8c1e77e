"""What `nicrun decode` writes: which frames, at what depth, and with which writer.

Each way imports no more than it needs.
"""

from collections.abc import Callable, Sequence
from typing import IO, NamedTuple

from .._codec import frames as _frames
from .._codec.decoding import View
from .._errors import NicError, notify
from .._format import container
from .._images import plain_png
from .._images.decoded import Decoded


class Plan(NamedTuple):
    frames: Sequence[container.File]
    view: View
    write: Callable[[IO[bytes], Sequence[Decoded]], None]


def default_suffix(album: container.Album) -> str:
    """PNG, unless that cannot hold the picture."""
    depth = _frames.depth_of(album[0])
    if album[0].header.bands:
        return ".npy"
    has_pages = len(album) > 1 and album.plays is None
    return ".tif" if has_pages or (depth and depth.dtype != "uint16") else ".png"


def plan(suffix: str, frames: Sequence[container.File], plays: int | None, view: View) -> Plan:
    """`view.deep` asks for the most that the format can hold."""
    first = frames[0]
    if first.header.bands and suffix != ".npy":
        raise NicError(f"it holds {first.header.bands} bands, so name a .npy file with -o")
    if suffix == ".npy":
        return Plan(_only_the_first(frames, "an array"), view, _as_an_array)
    is_plain = first.header.model_id and not (first.metadata or first.parts)
    if suffix == ".png" and len(frames) == 1 and is_plain:
        return Plan(frames, view, lambda file, decoded: plain_png.write(file, decoded[0].pixels))
    from .._images import writing

    kind = writing.format_for(suffix)
    sizes = [(frame.header.width, frame.header.height) for frame in frames]
    if not writing.holds_frames(kind, sizes, plays is not None):
        frames = _only_the_first(frames, kind)
    elif len(frames) > 1 and plays is not None and kind in ("TIFF", "HEIF"):
        notify(f"{kind} cannot hold the animation's timing")
    for frame in frames if view.deep else ():
        if depth := _frames.depth_of(frame):
            from .._images import deep_writing

            kept = _frames.metadata_of(frame, view)
            write = deep_writing.writer_for(kind, depth, kept, frame.header.channels)
            if write and (len(frames) == 1 or kind == "TIFF"):
                return Plan(frames, view, write)
            shown = "its highlights are compressed" if depth.is_hdr else "it is scaled to 8"
            notify(f"the picture has more than 8 bits a sample, and for {kind} {shown}")
            break
    return Plan(
        frames, view._replace(deep=False), lambda file, some: writing.write(file, kind, some, plays)
    )


def _only_the_first(frames: Sequence[container.File], kind: str) -> Sequence[container.File]:
    if len(frames) > 1:
        notify(f"{kind} takes only the first of the {len(frames)} frames; a TIFF takes them all")
    return frames[:1]


def _as_an_array(file: IO[bytes], frames: Sequence[Decoded]) -> None:
    import numpy as np

    samples, depth = np.asarray(frames[0].pixels), frames[0].depth
    np.save(file, depth.in_its_type(samples) if depth else samples)
