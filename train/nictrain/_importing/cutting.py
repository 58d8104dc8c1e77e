"""Cut a graph with known stages into the four methods of the model protocol."""

from collections.abc import Mapping, Sequence
from functools import partial

import torch
from torch import Tensor, nn

from .._chain.densities import ByLevel, ChannelDensity, ScaleDensity, lower_bound
from .._chain.protocol import Features, Prediction, Stage, State, WavefrontStage
from .entropy_models import channel_density, scale_bound, scale_density
from .found import Coded
from .graph import PICTURE, SYMBOLS, Node, RefusalError, in_order
from .latent import nearest, split, waists
from .replay import Replay, Values
from .sizes import Extent, per_cell

_MAX_STAGES = 256
_LEAST_WEIGHT = 1e-5  # The coder takes none that is less.


def _rows(node: Node) -> int:
    return (per_cell(node.shape) or (0, 0))[0]


def _features(stages: Sequence[Coded]) -> list[Node]:
    """What the analysis gives. One latent, if all follows from it, keeps the halo small."""
    targets = [stage.target for stage in stages]
    last = [node for node in waists(targets, PICTURE) if SYMBOLS not in node.needs][-1:]
    if last and _rows(last[0]) <= 4 * max(map(_rows, targets)):
        return last
    return nearest(targets, lambda n: n.is_map and n.needs & {PICTURE, SYMBOLS} == {PICTURE})


class Cut:
    """It holds no module, so each copy of a model can bind it to its own."""

    def __init__(self, coded: Sequence[Coded], picture: Node, align: int) -> None:
        if not 0 < len(coded) <= _MAX_STAGES or SYMBOLS not in picture.needs:
            raise RefusalError(
                f"the decoded picture must depend on 1 to {_MAX_STAGES} coded tensors"
            )
        self.coded, self.align = coded, align
        self.features = {node: f"y{index}" for index, node in enumerate(_features(coded))}
        priors = set(in_order(node for stage in coded for node in stage.prior))
        self.latent, self.picture = split(picture, priors)
        self.decoders = {*priors, *in_order([self.latent])}
        self.keys: dict[Node, str] = {}  # What passes through the state.
        self._done: set[Node] = set()
        self.priors: list[list[Node]] = []
        self.reads: dict[object, list[Node]] = {}
        for index, stage in enumerate(coded):
            # The means that the encoder takes from its target are the decoder's too.
            shared = nearest([stage.target], self._is_shared)
            self.priors.append([*stage.prior, *shared])
            self._done |= {
                n for n in self._plan(("prior", index), self.priors[-1]) if self._is_shared(n)
            }
            self._plan(("target", index), [stage.target])
            self._done.add(stage.symbols)
        self._plan("latent", [self.latent])

    def _is_shared(self, node: Node) -> bool:
        return node in self.decoders and node.is_map and SYMBOLS in node.needs

    def _plan(self, piece: object, roots: Sequence[Node]) -> list[Node]:
        nodes = in_order(roots, lambda node: node in self._done or node in self.features)
        self.reads[piece] = [node for node in nodes if node in self._done]
        for node in self.reads[piece]:
            self.keys.setdefault(node, f"t{len(self.keys)}")
        return nodes


class Bound:
    """A cut, with the weights of one copy of the model."""

    def __init__(self, cut: Cut, net: nn.Module, round_up: bool, lowest: float | None) -> None:
        self._cut, self._net, self._round_up, self._lowest = cut, net, round_up, lowest

    def analyse(self, image: Tensor, lmbda: Tensor) -> Features:
        cut = self._cut
        known = {node: image for node in in_order(cut.features) if node.op == "picture"}
        extent = Extent(image.shape[2] // cut.align, image.shape[3] // cut.align)
        Replay(self._net, extent, lmbda).values(list(cut.features), known)
        return {name: known[node] for node, name in cut.features.items()}

    def stages(self) -> list[Stage | WavefrontStage]:
        return [self._stage(index, coded) for index, coded in enumerate(self._cut.coded)]

    def latent(self, state: State) -> Tensor:
        return self._run("latent", [self._cut.latent], state, {})[self._cut.latent]

    def synthesise(self, latent: Tensor, lmbda: Tensor) -> Tensor:
        cut, per = self._cut, per_cell(self._cut.latent.shape)
        assert per
        extent = Extent(latent.shape[2] // per[0], latent.shape[3] // per[1])
        known = {cut.latent: latent}
        return Replay(self._net, extent, lmbda).values([cut.picture], known)[cut.picture]

    def _run(self, piece: object, roots: Sequence[Node], state: State, known: Values) -> Values:
        known |= {node: state[self._cut.keys[node]] for node in self._cut.reads[piece]}
        extent = Extent(*state["grid"].shape[2:])
        return Replay(self._net, extent, state["lambda"]).values(roots, known, self._cut.keys)

    def _prior(self, index: int, state: State) -> Values:
        cut = self._cut
        values = self._run(("prior", index), cut.priors[index], state, {})
        for node, value in values.items():
            if node in cut.keys and cut.keys[node] not in state:
                state[cut.keys[node]] = value
        return values

    def _target(self, index: int, features: Features, state: State, *_: object) -> Tensor:
        known = {node: features[name] for node, name in self._cut.features.items()}
        target = self._cut.coded[index].target
        return self._run(("target", index), [target], state, known)[target].to(state["grid"].dtype)

    def _absorb(self, coded: Coded, state: State, value: Tensor, *_: object) -> None:
        if coded.symbols in self._cut.keys:
            state[self._cut.keys[coded.symbols]] = value

    def _density(self, coded: Coded) -> ScaleDensity | ChannelDensity:
        module = self._net.get_submodule(coded.module)
        if coded.scale is None:
            levels = [channel_density(module, not coded.whole, step) for step in coded.steps]
            return ByLevel(levels) if len(levels) > 1 else levels[0]
        lowest = self._lowest or scale_bound(module)
        return scale_density(
            module, lowest, self._round_up and not coded.whole, coded.whole, coded.components
        )

    def _stage(self, index: int, coded: Coded) -> Stage | WavefrontStage:
        density, front = self._density(coded), coded.front
        target, absorb = partial(self._target, index), partial(self._absorb, coded)

        def prediction(values: Mapping[Node, Tensor]) -> Prediction:
            if coded.scale is None:
                return Prediction(None)
            assert isinstance(density, ScaleDensity)
            if coded.components == 1:
                log_scale = lower_bound(values[coded.scale], density.lowest).log()
            else:
                parts = zip(
                    values[coded.scale].chunk(2, 1), (density.lowest, _LEAST_WEIGHT), strict=True
                )
                log_scale = torch.cat([lower_bound(*part) for part in parts], 1).log()
            return Prediction(values[coded.mean] if coded.mean else None, log_scale)

        if front is None:
            return Stage(density, lambda s: prediction(self._prior(index, s)), target, absorb)
        per = per_cell(coded.symbols.shape)
        assert isinstance(density, ScaleDensity) and per

        def guide(state: State) -> Tensor:
            values, grid = self._prior(index, state), state["grid"]
            level = state["lambda"].expand(1, 1, grid.shape[2] * per[0], grid.shape[3] * per[1])
            return torch.cat([*(values[part] for part in front.parts), level], 1)

        def predict(context: Tensor, guide: Tensor) -> Prediction:
            replay = Replay(
                self._net, Extent(context.shape[2], context.shape[3], per), guide[:, -1:, :1, :1]
            )
            known = {front.context: context, front.guide: guide}
            mean, log_scale = prediction(replay.values([coded.scale, coded.mean], known))
            assert mean is not None
            return Prediction(mean if front.parts else mean + 0 * guide, log_scale)

        return WavefrontStage(density, front.taps, guide, predict, target, absorb)
