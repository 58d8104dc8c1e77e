"""The last check of an imported model: real files, against the user's own `decompress`."""

import numpy as np
import torch

from nicrun import Codec, NicError
from nicrun._for_export import Bundle, _kernels, sample
from nictrain import Model
from nictrain._for_export import Imported

from . import agreement
from .reference import Reference

_ATTEMPTS = 4  # A value at a tie may round either way, and then one picture proves nothing.
_SIDES = 192, 320  # In no trace, if cells have 64 pixels.
_MOST_SIZE = 1.3  # Times their own. Beyond that, the scales are not the model's.
_OUR_FRAME = 40  # Bytes of header and checks, and so many more for each stage.


def check(bundle: Bundle, model: Imported, exact: Model) -> str:
    """Returns a line about the picture and the size. `exact` is the model in float64."""
    original, align = model.original, bundle.manifest.align
    assert original
    codec = Codec(bundle.path, "cpu", decoder=model.decoders[0])
    height, width = (-(-side // align) * align for side in _SIDES)
    mixture = model.cut is not None and any(stage.components > 1 for stage in model.cut.coded)
    ours, theirs, tied = 0.0, 0.0, False
    for level in sorted({0, model.level_count - 1}):
        for seed in range(_ATTEMPTS):
            pixels = sample.picture(height, width, 20 + seed)[..., : original.channels]
            image = torch.from_numpy(pixels).permute(2, 0, 1)[None] / 255
            own = original.run(image, level)
            expected = (255 * own.picture[0]).round().clamp(0, 255).permute(1, 2, 0).numpy()
            data = codec.encode(pixels, lmbda=level + 1 if model.rate else None, lossless=False)
            gap = np.abs(np.atleast_3d(codec.decode(data)) - expected).max()
            if gap <= 1:
                break
        else:
            # Large values put a tie in every picture. The traced chain rounds as the model does,
            # and the graphs can be held to the chain with its symbols.
            if model.gap(image, level, own.picture) > 0.5:
                raise NicError(
                    f"the export is not the model: at {width}x{height}, its picture is up to "
                    f"{gap:.0f} levels from that of the model's own {original.name}"
                )
            rgb, quality = (
                pixels * np.ones(3, np.uint8),
                _kernels.File(data, 1 << 62, False).quality,
            )
            agreement.against(bundle, [Reference.of(exact, bundle.manifest, rgb, quality)])
            tied = True
        ours, theirs = ours + len(data), theirs + (own.size or 0)
    line = f"Within one level of the model's own {original.name}"
    line += ", but for values at a tie, which may round either way" * tied
    line += f" ({original.no_coder})." if original.no_coder else "."
    if not theirs:
        return line
    kind = "estimate" if original.no_coder else "size"
    if ours > _MOST_SIZE * theirs + 2 * _OUR_FRAME * len(bundle.manifest.stages) and not mixture:
        raise NicError(
            f"the export is not the model: a file has {ours:,.0f} bytes, where the model's own "
            f"{kind} is {theirs:,.0f}"
        )
    line += f" Files are {ours / theirs - 1:+.1%} on its own {kind}, with their headers"
    return line + ": each mixture is coded as one Gaussian." if mixture else line + "."
