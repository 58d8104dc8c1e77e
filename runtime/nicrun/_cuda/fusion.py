"""Decide which of a program's maps are stored. Every other is computed inside its readers."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from .._format.program import BYTE, Node

CONVOLUTIONS = "Conv", "NarrowConv", "ByteConv"
OUTPUTS = "Output", "Pixels"
_MOST_TAPS = 9  # Of a depthwise kernel that runs inside its reader.
_MOST_TEXT = 96  # Operators in one inlined expression. More would be slow to compile.
_MOST_REPEATED_WORK = 24  # For each value, in loads. Storing it costs about as much.
_WORK = {"Input": 1, "Divide": 1, "Root": 1, "Log": 3, "Exp": 2, "Sigmoid": 3, "Gelu": 5}
_WORK |= {"Cos": 5, "Sin": 5}
_WHOLE_AXIS = 0, 0, 1, 1 << 14


def simplified(nodes: list[Node]) -> list[Node]:
    """With no int16 rows, nothing unread, and one convolution for those that share an input."""
    for node in nodes:
        node.inputs = [n.inputs[0] if n.op == "Narrow" else n for n in node.inputs]
    bytes_of: dict[Node, list[Node]] = {}
    nodes = [each for node in nodes for each in (*_take_apart(node, bytes_of), node)]
    wanted = {node for node in nodes if node.op in OUTPUTS}
    for node in reversed(nodes):
        if node in wanted:
            wanted.update(node.inputs)
    nodes = [node for node in nodes if node in wanted]
    families: defaultdict[object, list[Node]] = defaultdict(list)
    for node in nodes:
        if node.op in CONVOLUTIONS and len(node.inputs) == 1:
            families[node.op, node.inputs[0], node.numbers].append(node)
    added = {family[0]: _merge(family) for family in families.values() if len(family) > 1}
    return [each for node in nodes for each in (*added.get(node, ()), node)]


def _take_apart(node: Node, bytes_of: dict[Node, list[Node]]) -> list[Node]:
    """Leave a byte convolution only its sums. Returns the new nodes that come before `node`."""
    if node.op != "ByteConv":
        return []
    (x, *rest), (rounds,), new = node.inputs, node.numbers, []
    is_bytes = x.op == "Round" and x.inputs[0].op == "Clip"
    if not (is_bytes and BYTE[0] <= x.inputs[0].floats[0] <= x.inputs[0].floats[1] <= BYTE[1]):
        if x not in bytes_of:
            clipped = Node("Clip", x.channels, [x], x.origin, (), BYTE)
            new += bytes_of.setdefault(x, [clipped, Node("Round", x.channels, [clipped], x.origin)])
        x = bytes_of[x][-1]
    settings = (1, 1), (-math.inf, math.inf), node.arrays
    new.append(Node(node.op, node.channels, [x, *rest], node.origin, *settings))
    if rounds:
        new.append(Node("Clip", node.channels, new[-1:], node.origin, (), node.floats))
    node.op, node.floats = ("Round", ()) if rounds else ("Clip", node.floats)
    node.inputs, node.numbers, node.arrays = new[-1:], (), ()
    return new


def _merge(family: list[Node]) -> list[Node]:
    """Turn each into a clip of some of one convolution's channels. Returns the new nodes."""
    eldest = family[0]
    arrays = tuple(map(np.concatenate, zip(*(node.arrays for node in family), strict=True)))
    settings = eldest.numbers, (-math.inf, math.inf), arrays
    new = [Node(eldest.op, len(arrays[1]), eldest.inputs, eldest.origin, *settings)]
    first = 0
    for node in family:
        numbers = first, 0, *_WHOLE_AXIS, *_WHOLE_AXIS
        new.append(Node("Window", node.channels, [new[0]], node.origin, numbers))
        node.op, node.inputs, node.numbers, node.arrays = "Clip", [new[-1]], (), ()
        first += node.channels
    return new


def points(nodes: list[Node], inputs: Sequence[bool]) -> set[Node]:
    """The maps that are 1x1 whatever the picture's size, given which of the inputs are."""
    found: set[Node] = set()
    for node in nodes:
        is_point = found.issuperset(node.inputs) and node.op != "Shuffle"
        if node.op in ("Input", "Mean"):
            is_point = node.op == "Mean" or inputs[node.numbers[0]]
        elif node.op == "Window":
            axes = node.numbers[2:6], node.numbers[6:]
            is_point = all(
                most == 1 or (is_point and extra < step) for _, extra, step, most in axes
            )
        if is_point:
            found.add(node)
    return found


def needs_own_kernel(node: Node) -> bool:
    is_large = node.op == "Depthwise" and math.prod(node.numbers) > _MOST_TAPS
    return is_large or node.op in (*CONVOLUTIONS, "Normalise", "Attention", "Mean")


def stored(nodes: list[Node], scalars: set[Node], reads: Callable[[Node], int]) -> set[Node]:
    """`reads` says how often a node takes each value of its first input. A kernel computes the
    scalars once, so they cost their readers nothing."""
    uses: Counter[Node] = Counter()
    for node in nodes:
        for place, source in enumerate(node.inputs):
            uses[source] += 1 if place else reads(node)
    chosen: set[Node] = set()
    work: dict[Node, float] = {}
    text: dict[Node, int] = {}
    for node in nodes:
        taps = math.prod(node.numbers) if node.op == "Depthwise" else 1
        parts = [work[source] for source in node.inputs]
        work[node] = taps * (max(parts) if node.op == "Concat" else sum(parts))
        work[node] += _WORK.get(node.op, 0.25)
        text[node] = 1 + taps * sum(text[source] for source in node.inputs)
        too_much = text[node] > _MOST_TEXT or work[node] * (uses[node] - 1) > _MOST_REPEATED_WORK
        can_be = bool(node.inputs) and node.op not in OUTPUTS and node not in scalars
        if needs_own_kernel(node) or (too_much and can_be):
            chosen.add(node)
            work[node] = text[node] = 1
        elif node in scalars or not node.inputs:
            work[node], text[node] = (0, 0) if node in scalars else (1, 1)
    return chosen
