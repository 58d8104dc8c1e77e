"""What `nicrun decode` writes a file's pixels with. Each imports no more than it needs."""

from collections.abc import Callable
from typing import IO

from .._errors import NicError
from .._format import container
from .._images import plain_png

Writer = Callable[[IO[bytes], memoryview], None]


def choose(suffix: str, parts: container.File) -> Writer:
    if parts.header.bands:
        if suffix not in ("", ".npy"):
            raise NicError(f"it holds {parts.header.bands} bands, so name a .npy file with -o")
        import numpy as np

        return np.save
    is_png = suffix in ("", ".png")
    if is_png and parts.header.model_id and not parts.metadata:
        return plain_png.write
    from .._images import writing

    kind = "PNG" if is_png else writing.format_for(suffix)
    return lambda file, pixels: writing.write(file, kind, pixels, parts.metadata)
