"""A graph's weights in one block, and the orders in which the tuned kernels read them."""

import numpy as np

CHUNK = 32  # The terms of a sum that a convolution takes at a time.
_ALIGNMENT = 256


class Weights:
    def __init__(self) -> None:
        self.content = bytearray()
        self._offsets: dict[bytes, int] = {}

    def add(self, array: np.ndarray) -> int:
        """Returns where it lies."""
        data = array.tobytes()
        if data not in self._offsets:
            self._offsets[data] = len(self.content)
            self.content += data + bytes(-len(data) % _ALIGNMENT)
        return self._offsets[data]


def _matrix(weights: np.ndarray, channels: int) -> np.ndarray:
    """(channel, term), padded with zeros to so many channels and to whole chunks."""
    flat = weights.reshape(len(weights), -1)
    return np.pad(flat, ((0, channels - len(flat)), (0, -flat.shape[1] % CHUNK)))


def for_tiles(weights: np.ndarray, blocks: int, each: int) -> np.ndarray:
    """(block, term, channel in the block)."""
    return _matrix(weights, blocks * each).reshape(blocks, each, -1).transpose(0, 2, 1)


def for_tensor_cores(weights: np.ndarray, channels: int) -> tuple[np.ndarray, np.ndarray]:
    """Halves as `warp_product` takes them, and for each channel the power of two that they were
    divided by, so that no weight is too large or too small for FP16."""
    matrix = _matrix(weights, channels)
    exponents = (np.frexp(np.abs(matrix).max(1))[1] - 10).clip(-100, None)
    scales = np.ldexp(np.float32(1), exponents)
    halves = (matrix / scales[:, None]).astype(np.float16)
    # Rows are (tile, upper or lower, g), and columns are (step, left or right, t, pair).
    split = halves.reshape(channels // 16, 2, 8, -1, 2, 4, 2)
    return split.transpose(0, 3, 2, 5, 4, 1, 6), scales
