"""Row programs against PyTorch, from the lowering through to the kernels."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from torch import nn

from nicexport._capture.pieces import Piece
from nicexport._rows.lowering import lower
from nicexport._rows.program import Op
from nicexport._rows.values import UnsupportedError
from nicrun import NicError, _kernels
from nicrun._format.manifest import Graph
from nictrain._models import checkerboard, nano_blocks, qarv, tcm_blocks

POOLS = _kernels.Processor(1), _kernels.Processor(3)
EACH_SET = [_kernels.Processor(3, name) for name in _kernels.instruction_sets()]
CHANNELS = 16
# Widths on both sides of one to four registers of each size, and a map that is worth three bands.
SIZES = [
    (2, 2),
    (4, 6),
    (2, 8),
    (6, 10),
    (2, 16),
    (4, 18),
    (2, 24),
    (2, 26),
    (4, 34),
    (2, 50),
    (120, 202),
]


def randomised(module):
    torch.manual_seed(0)
    for parameter in module.requires_grad_(False).parameters():
        parameter.normal_(0, 0.2)
    return module


GAIN = torch.linspace(1, 2, CHANNELS).view(1, -1, 1, 1)
CONV = randomised(nn.Conv2d(CHANNELS, CHANNELS, 1))
WIDE = randomised(nn.Conv2d(CHANNELS, 520, 1))
BORDERED = randomised(nn.Conv2d(CHANNELS, CHANNELS, 3, padding=1))
CONVNEXT = randomised(qarv.Block(qarv.Settings(embedding=CHANNELS), CHANNELS, 5))
EACH = randomised(nn.Sequential(nn.Linear(2, 3), nn.ReLU(), nn.Linear(3, 1)))
CASES = {
    "1x1": randomised(nn.Conv2d(CHANNELS, 5, 1)),
    "5x5": randomised(nn.Conv2d(CHANNELS, 3, 5, padding=2)),
    "down by 2": randomised(nn.Conv2d(CHANNELS, 3, 4, 2, 1)),
    "down by 4": randomised(nn.Conv2d(CHANNELS, 3, 8, 4, 3)),
    "down, unequal taps": randomised(nn.Conv2d(CHANNELS, 3, 5, 2, 2)),
    "down, one tap": randomised(nn.Conv2d(CHANNELS, 3, 1, 2)),
    "groups": randomised(nn.Conv2d(CHANNELS, 6, 3, padding=1, groups=2)),
    "many groups": lambda x: F.conv2d(WIDE(x), WIDE.weight[:, :2], groups=260),
    "depthwise, down by 2": randomised(nn.Conv2d(CHANNELS, CHANNELS, 3, 2, 1, groups=CHANNELS)),
    "bilinear": lambda x: F.interpolate(x, scale_factor=2, mode="bilinear"),
    "bilinear by 4": lambda x: F.interpolate(x[:, :2], scale_factor=4, mode="bilinear"),
    "nearest by 3": lambda x: F.interpolate(x, scale_factor=3),
    "unshuffle by 4": lambda x: F.pixel_unshuffle(F.pixel_shuffle(CONV(x), 2), 4),
    "repeated channels": lambda x: x[:, :3].repeat(1, 2, 1, 1),
    "choices": lambda x: torch.where(x < 0.3, CONV(x), x) + x.maximum(GAIN) + x.minimum(CONV(x)),
    "PReLU": randomised(nn.PReLU(CHANNELS)),
    "batch norm": randomised(nn.BatchNorm2d(CHANNELS).eval()),
    "a network on each value": lambda x: EACH(torch.stack([x, x.abs()], -1))[..., 0],
    "average pool": lambda x: F.avg_pool2d(x, 2),
    "means": lambda x: x * x.mean((2, 3), True) + x.mean((1, 2, 3), True),
    "edge": randomised(nn.Conv2d(CHANNELS, 4, 3, padding=1, padding_mode="replicate")),
    "block": randomised(nano_blocks.Block(CHANNELS)),
    "offset block": randomised(nano_blocks.OffsetBlock(CHANNELS)),
    "up by 2": randomised(nn.ConvTranspose2d(CHANNELS, 3, 4, 2, 1)),
    "up by 4": randomised(nn.ConvTranspose2d(CHANNELS, 3, 8, 4, 3, 1)),
    "up, cropped": randomised(nn.ConvTranspose2d(CHANNELS, 3, 6, 2, 3)),
    "up, unequal taps": randomised(nn.ConvTranspose2d(CHANNELS, 3, 5, 2, 2, 1)),
    "up, one or two taps": randomised(nn.ConvTranspose2d(CHANNELS, 9, 3, 2, 1, 1)),
    "transposed, with no stride": randomised(nn.ConvTranspose2d(CHANNELS, 5, 5, 1, 2)),
    "1x3, no bias": randomised(nn.Conv2d(CHANNELS, 13, (1, 3), padding=1, bias=False)),
    "depthwise 7x7": randomised(nn.Conv2d(CHANNELS, CHANNELS, 7, padding=3, groups=CHANNELS)),
    "GDN": randomised(tcm_blocks.Up(CHANNELS, 6)),
    "in place": lambda x: F.leaky_relu_(CONV(x), 0.2).add_(x**2),
    "ConvNeXt": lambda x: CONVNEXT(x, GAIN),
    "a convolution of some channels": lambda x: CONV(WIDE(x)[:, 7 : 7 + CHANNELS]),
    "a convolution of a crop": lambda x: BORDERED(x[:, :, 1:, 1:]),
    "a convolution used twice": lambda x: (y := CONV(x)).relu() + y,
    "a sum before a clip": lambda x: (CONV(x) + x).clamp(-1, 2),
    "two clips": lambda x: CONV(x).relu().clamp(max=1),
    "a factor, then a sum": lambda x: x + CONV(x) * -GAIN,
    "a factor after a clip": lambda x: CONV(x).clamp(max=1) * GAIN,
    "a factor that adds channels": lambda x: CASES["to one channel"](x) * GAIN,
    "to one channel": randomised(nn.Conv2d(CHANNELS, 1, 1)),
    "a sum with a point": lambda x: CONV(x) + GAIN,
    "broadcast": lambda x: (x[:, 3:4] * x + 2) / GAIN,
    "functions": lambda x: x.abs().log1p() + (x * 0.1).exp() + x.round() + (x * x + 1e-3).log(),
    "tanh and SiLU": lambda x: torch.tanh(x) + F.silu(x),
    "checkerboard": lambda x: checkerboard.spread(checkerboard.take(x, 1), 0),
    "sign": lambda x: x.round().sign() + (x * 1e-30).sign(),
    "picked channels": lambda x: x.index_select(1, torch.tensor([15, 0, 3, 3, 2])),
    "woven rows": lambda x: torch.stack([x, CONV(x)], 3).flatten(2, 3),
    "woven columns": lambda x: torch.stack([x, CONV(x)], -1).view(
        1, -1, x.shape[2], 2 * x.shape[3]
    ),
    "woven, with many channels": lambda x: torch.stack([y := WIDE(x), -y], 4).flatten(3),
    "zeros, with a border": lambda x: x + BORDERED(torch.zeros(x.shape) + 1),
    "zeros of another size": lambda x: BORDERED(
        torch.zeros(1, CHANNELS, 4 * x.shape[2], x.shape[3] // 2) + 1
    ),
    "expanded": lambda x: torch.cat([GAIN.expand_as(x), x[:, 2:3].expand(-1, 3, -1, -1)], 1),
    "a flat constant": lambda x: x - torch.ones(x.shape) * GAIN,
    "a mask": lambda x: x * torch.tensor([[1, 2], [3, 0]]).repeat(x.shape[2] // 2, x.shape[3] // 2),
    "unshuffle": lambda x: F.pixel_unshuffle(torch.cat(x.split([5, 11], 1)[::-1], 1), 2),
    "slices": lambda x: F.pad(x[:, 2:, :-1], [2, 0, 1, 3], "replicate")[:, :4, 1::2, :3],
    "pixels": lambda x: (x[:, :3] * 99).round().clamp(0, 255).permute(0, 2, 3, 1).to(torch.uint8),
}


def program_of(function, narrow=False, size=(4, 6)):
    def step(state):
        state["y"] = function(state["x"])

    piece = Piece("", step, {"x": torch.zeros(1, CHANNELS, *size)}, {"x": "x"}, {"y": "y"})
    return lower(piece, Graph("", ["x"], ["y"]), narrow)[0]


def run(program, x, like, pool=POOLS[0]):
    out = np.full(like.shape, 77, like.dtype)
    program.run([x], [out], pool)
    return out


def assert_like_pytorch(function, narrow, sizes):
    file = program_of(function, narrow, sizes[1])
    program = _kernels.Program(file)
    for size in sizes:
        x = np.random.default_rng(0).normal(0, 2, (1, CHANNELS, *size)).astype(np.float32)
        expected = function(torch.from_numpy(x)).numpy()
        actual = run(program, x, expected)
        tolerance = (1e-3 if narrow else 3e-6) * np.abs(expected).max()
        np.testing.assert_allclose(actual, expected, 0, tolerance)
        for _ in range(2):  # The second time, it has the plans.
            assert np.array_equal(run(program, x, expected, POOLS[1]), actual)
        for processor in EACH_SET:
            np.testing.assert_allclose(run(program, x, expected, processor), expected, 0, tolerance)


@pytest.mark.parametrize("narrow", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_a_program_gives_what_pytorch_does_on_any_threads(name, narrow):
    assert_like_pytorch(CASES[name], narrow, SIZES)


def test_threads_that_go_layer_by_layer_give_what_one_does():
    """Deep and wide on a low map, so that bands would repeat most rows."""
    torch.manual_seed(0)
    layers = [nn.Conv2d(64, 64, 5, padding=2).requires_grad_(False) for _ in range(4)]

    def net(x):
        x = first = torch.cat([x] * 4, 1)
        for layer in layers:
            x = layer(x).relu() + first[:, 3:4]
        return torch.cat([x[:, :9], first], 1)[:, :, 1::2]

    assert_like_pytorch(net, False, [(24, 9), (26, 50), (31, 17)])


def test_a_convolution_takes_on_a_factor_and_a_sum():
    assert len(program_of(CASES["a factor, then a sum"])) == len(program_of(CONV)) + 4


@pytest.mark.parametrize("narrow", [False, True])
@pytest.mark.parametrize("shifted", [False, True])
@pytest.mark.parametrize("side", [4, 8])
def test_window_attention_gives_what_pytorch_does(side, shifted, narrow):
    block = randomised(tcm_blocks.Mixed(CHANNELS, 4, side, shifted))
    block.trans_block.msa.relative_position_params.mul_(10)
    block.trans_block.ln1.weight.add_(2)
    assert_like_pytorch(block, narrow, [(side, side), (16, 24), (13 * side, 25 * side)])
    x = np.zeros((1, CHANNELS, 8, 10), np.float32)
    with pytest.raises(NicError, match="does not suit"):
        run(_kernels.Program(program_of(block, size=(8, 8))), x, x)


@pytest.mark.parametrize(
    ("factor", "padding", "depth", "tiled"), [(2, 1, 2, True), (2, 0, 1, True), (3, 1, 1, False)]
)
@pytest.mark.parametrize("narrow", [False, True])
def test_wide_convolutions_take_winograds_form_where_maps_are_even(
    narrow, factor, padding, depth, tiled
):
    torch.manual_seed(0)
    net = nn.Sequential(nn.Conv2d(CHANNELS, 96 * factor**2, 1), nn.PixelShuffle(factor))
    for _ in range(depth):
        net.extend([nn.Conv2d(96, 96, 3, padding=padding), nn.ReLU()])
    assert_like_pytorch(net.requires_grad_(False), narrow, [(2, 3), (5, 4), (9, 51)])
    nodes = np.frombuffer(program_of(net, narrow), "<i4", 2)[1]
    assert (nodes > 25 * depth) == tiled


def test_winograds_form_keeps_to_the_limits_on_channels_and_nodes():
    wide = nn.Sequential(nn.Conv2d(CHANNELS, 384, 1), nn.PixelShuffle(2), nn.Conv2d(96, 520, 3))
    assert_like_pytorch(wide.requires_grad_(False), True, [(2, 3), (3, 2)])
    net = nn.Sequential(nn.Conv2d(CHANNELS, 384, 1), nn.PixelShuffle(2))
    net.extend(nn.Conv2d(96, 96, 3, padding=1) for _ in range(40))
    _kernels.Program(file := program_of(net.requires_grad_(False), True))
    assert np.frombuffer(file, "<i4", 2)[1] > 800


@pytest.mark.parametrize("narrow", [False, True])
def test_a_masked_kernel_gives_what_pytorch_does(narrow):
    conv = nn.Conv2d(CHANNELS, 12, 5, padding=2).requires_grad_(False)
    conv.weight.flatten(2)[..., ::2] = conv.weight[:, :, 4] = 0
    assert_like_pytorch(conv, narrow, [(7, 9), (6, 70)])


@pytest.mark.parametrize("narrow", [False, True])
@pytest.mark.parametrize("size", [3, 5])
def test_an_upsampling_to_pixels_is_one_convolution(narrow, size):
    conv = nn.ConvTranspose2d(CHANNELS, 3, size, 2, size // 2, 1).requires_grad_(False)
    assert_like_pytorch(conv, narrow, [(1, 1), (7, 9), (6, 70)])
    assert np.frombuffer(program_of(conv, narrow), "<i4", 2)[1] <= 7


@pytest.mark.parametrize("function", [torch.sigmoid, F.gelu])
def test_an_activation_is_close_over_all_magnitudes(function):
    sizes = np.geomspace(1e-20, 1e15, CHANNELS * 4000, dtype=np.float32)
    x = np.stack([sizes, -sizes]).reshape(1, CHANNELS, 4, -1)
    x[0, 0, 0, :2] = 0, np.nan
    actual = run(_kernels.Program(program_of(function)), x, x)
    np.testing.assert_allclose(actual, function(torch.from_numpy(x).double()).numpy(), 3e-7, 3e-7)


def test_int16_sums_do_not_overflow_when_every_product_is_at_its_largest():
    conv = nn.Conv2d(CHANNELS, 4, 5, padding=2).requires_grad_(False)
    conv.weight.fill_(3)
    x = np.full((1, CHANNELS, 9, 9), -1e4, np.float32)
    expected = conv(torch.from_numpy(x)).numpy()
    np.testing.assert_allclose(
        run(_kernels.Program(program_of(conv, True)), x, expected), expected, 1e-3
    )


def test_the_logarithm_is_exact_to_rounding_over_all_magnitudes():
    x = np.geomspace(1e-37, 1e38, CHANNELS * 4000, dtype=np.float32).reshape(1, CHANNELS, 4, -1)
    x[0, 0, 0, :4] = 0, -1, np.inf, np.nan
    actual = run(_kernels.Program(program_of(torch.log)), x, x)
    np.testing.assert_allclose(actual, torch.from_numpy(x).double().log().numpy(), 2e-7, 1e-7)


@pytest.mark.parametrize(
    "function",
    [
        torch.atan,
        nn.GELU("tanh"),
        lambda x: x**3,
        randomised(nn.Conv2d(CHANNELS, 4, 3, 3)),
        randomised(nn.Conv2d(CHANNELS, 4, 3, dilation=2, padding=2)),
        lambda x: x + torch.arange(24).view(4, 6),
        lambda x: torch.stack([x, x], 3).view(1, CHANNELS, 4, 12),
        lambda x: torch.stack([x, x, x], 3).flatten(2, 3),
        lambda x: torch.add(x, x, alpha=2),
        lambda x: torch.div(x, 2, rounding_mode="floor"),
        lambda x: (x[:, :2].mul_(2), x)[1],
        lambda x: x.permute(0, 2, 3, 1) + torch.ones(6, 1),
        lambda x: F.layer_norm(x, [6]),
        lambda x: torch.cat([x, x], 2),
        lambda x: x.half().float(),
    ],
)
def test_what_has_no_rule_is_not_lowered(function):
    with pytest.raises(UnsupportedError):
        program_of(function)


def test_a_damaged_program_or_a_wrong_array_is_refused():
    file = program_of(CASES["1x1"])
    for length in range(len(file)):
        with pytest.raises(NicError, match="cut short"):
            _kernels.Program(file[:length])
    with pytest.raises(NicError, match="follow its end"):
        _kernels.Program(file + b"\0")
    with pytest.raises(NicError, match="newer version"):
        _kernels.Program(b"\2" + file[1:])
    # An input, its narrow form, and that as an output, whose last channel is mostly unwritten.
    words = [1, 3, Op.INPUT, 2, 0, 0, 0, Op.NARROW, 2, 1, 0, 99, Op.OUTPUT, 2, 1, 1, 0]
    with pytest.raises(NicError, match="go together"):
        _kernels.Program(np.array(words, "<i4").tobytes())
    x, y = (np.zeros((1, channels, 4, 6), np.float32) for channels in (CHANNELS, 5))
    for inputs, outputs in ([y], [y]), ([], [y]), ([x], [y, y]), ([x], [y[:, :, 1:].copy()]):
        with pytest.raises(NicError):
            _kernels.Program(file).run(inputs, outputs, POOLS[0])


def test_threads_share_a_program_and_a_pool():
    program = _kernels.Program(program_of(CASES["block"]))
    inputs = [np.full((1, CHANNELS, 100 + n % 3, 200), n, np.float32) for n in range(24)]
    with ThreadPoolExecutor(4) as threads:
        results = list(threads.map(lambda x: run(program, x, x, POOLS[1]), inputs))
    assert all(np.array_equal(y, run(program, x, x)) for x, y in zip(inputs, results, strict=True))
