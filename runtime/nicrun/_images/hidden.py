"""Replace the colour under fully transparent pixels, which would cost bytes and bleed into view."""

import numpy as np
from PIL import Image

_BLOCK, _MARGIN = 1024, 64
_NEUTRAL = 128


def filled(colour: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """A copy in which the visible colours run smoothly on, whatever was there."""
    result = colour.copy()
    for top in range(0, len(alpha), _BLOCK):
        for left in range(0, alpha.shape[1], _BLOCK):
            box = np.s_[top : top + _BLOCK, left : left + _BLOCK]
            hidden = alpha[box] == 0
            if not hidden.any():
                continue
            above, before = min(top, _MARGIN), min(left, _MARGIN)
            wide = np.s_[
                top - above : top + _BLOCK + _MARGIN, left - before : left + _BLOCK + _MARGIN
            ]
            seen = (alpha[wide] > 0).astype(np.float32)
            planes = _spread([plane * seen for plane in np.moveaxis(colour[wide], 2, 0)], seen)
            for index, plane in enumerate(planes):
                inside = plane[above : above + _BLOCK, before : before + _BLOCK]
                result[(*box, index)][hidden] = inside[hidden].round().clip(0, 255)
    return result


def _spread(sums: list[np.ndarray], weight: np.ndarray) -> list[np.ndarray]:
    """Each level of a pyramid takes from the one above it as much as it lacks."""
    if weight.size == 1:
        return [plane / weight if weight.item() else plane + _NEUTRAL for plane in sums]
    *halves, half_weight = (np.asarray(Image.fromarray(x).reduce(2)) for x in (*sums, weight))
    height, width = weight.shape
    box, known = (0, 0, width / 2, height / 2), np.minimum(4 * weight, 1)
    coarse = (
        np.asarray(Image.fromarray(plane).resize((width, height), Image.Resampling.BILINEAR, box))
        for plane in _spread(halves, half_weight)
    )
    share = known / np.maximum(weight, 1e-12)
    return [plane * share + guess * (1 - known) for plane, guess in zip(sums, coarse, strict=True)]
