"""Window attention (Liu et al., 2021) on (B, H, W, C), with TCM's parameter names.

Nothing here reads a size into Python, so an export holds for any number of windows.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

_MASKED = -1e4  # Vanishes in a softmax, and fits FP16.


def _to_windows(x: Tensor, window: int) -> Tensor:
    """(B, H, W, C) to (B * windows, window², C)."""
    channels = x.shape[3]
    x = x.reshape(-1, window, x.shape[2] // window, window, channels).transpose(1, 2)
    return x.reshape(-1, window * window, channels)


def _from_windows(x: Tensor, like: Tensor, window: int) -> Tensor:
    x = x.reshape(-1, like.shape[2] // window, window, window, like.shape[3])
    return x.transpose(1, 2).reshape(like.shape)


class WindowAttention(nn.Module):
    def __init__(self, channels: int, head_size: int, window: int, shifted: bool) -> None:
        super().__init__()
        self.heads, self.head_size, self.window = channels // head_size, head_size, window
        self.shift = window // 2 if shifted else 0
        self.embedding_layer = nn.Linear(channels, 3 * channels)
        self.linear = nn.Linear(channels, channels)
        table = torch.empty(self.heads, 2 * window - 1, 2 * window - 1)
        self.relative_position_params = nn.Parameter(nn.init.trunc_normal_(table, std=0.02))
        cells = torch.cartesian_prod(torch.arange(window), torch.arange(window))
        rows, columns = (cells[:, None] - cells[None] + window - 1).unbind(-1)
        self.offsets: Tensor
        self.register_buffer("offsets", rows * (2 * window - 1) + columns, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        shift, area = self.shift, self.window**2
        if shift:
            x = torch.roll(x, (-shift, -shift), (1, 2))
        qkv = self.embedding_layer(_to_windows(x, self.window))
        q, k, v = (t.reshape(-1, area, self.heads, self.head_size) for t in qkv.chunk(3, -1))
        scores = (q.transpose(1, 2) * self.head_size**-0.5) @ k.permute(0, 2, 3, 1)
        scores = scores + self.relative_position_params.flatten(1)[:, self.offsets]
        if shift:
            scores = scores + self._mask(x)
        mixed = (scores.softmax(-1) @ v.transpose(1, 2)).transpose(1, 2)
        mixed = self.linear(mixed.reshape(-1, area, self.heads * self.head_size))
        x = _from_windows(mixed, x, self.window)
        return torch.roll(x, (shift, shift), (1, 2)) if shift else x

    def _mask(self, x: Tensor) -> Tensor:
        """Keeps apart the positions that the roll wrapped around: (B * windows, 1, area, area)."""
        blank = torch.zeros_like(x[..., 0])
        region = F.pad(blank[:, self.shift :], (0, 0, 0, self.shift), value=1.0)
        region = region + F.pad(blank[:, :, self.shift :], (0, self.shift), value=2.0)
        region = _to_windows(region[..., None], self.window)
        return ((region - region.transpose(1, 2)).abs().clamp_max(1) * _MASKED)[:, None]


class SwinBlock(nn.Module):
    def __init__(self, channels: int, head_size: int, window: int, shifted: bool) -> None:
        super().__init__()
        self.ln1, self.ln2 = nn.LayerNorm(channels), nn.LayerNorm(channels)
        self.msa = WindowAttention(channels, head_size, window, shifted)
        self.mlp = nn.Sequential(
            nn.Linear(channels, 4 * channels), nn.GELU(), nn.Linear(4 * channels, channels)
        )

    def forward(self, x: Tensor) -> Tensor:
        x = x + self.msa(self.ln1(x))
        return x + self.mlp(self.ln2(x))
