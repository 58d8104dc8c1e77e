import onnx
import pytest
import torch
from onnx import TensorProto

import nicexport
from nicexport._checks import precision
from nicexport._checks.samples import Samples, sample_pictures
from nicrun._format.bundle import Bundle
from support import models


def types_by_operator(bundle, graph):
    """For each kind of operator, the float types that it gives."""
    model = onnx.load_from_string(bundle.read(bundle.manifest.graphs[graph].half_file))
    inferred = onnx.shape_inference.infer_shapes(model, check_type=True, strict_mode=True).graph
    types = {v.name: v.type.tensor_type.elem_type for v in (*inferred.value_info, *inferred.output)}
    found = {}
    for node in inferred.node:
        kind = "GDN" if "gdn/" in node.name and node.op_type != "Cast" else node.op_type
        found.setdefault(kind, set()).add(types.get(node.output[0]))
    return found, types["pixels"]


def test_products_are_fp16_and_norms_and_gdn_are_not(exported):
    found, pixels = types_by_operator(Bundle(exported("tcm")[1]), "synthesis_best")
    assert found["Conv"] == found["MatMul"] == {TensorProto.FLOAT16}
    assert found["LayerNormalization"] == found["Round"] == {TensorProto.FLOAT}
    assert TensorProto.FLOAT in found["GDN"] and TensorProto.FLOAT16 not in found["GDN"]
    assert pixels == TensorProto.UINT8


class Stretched(models.Wavefront):
    def __init__(self, gain, offset):
        super().__init__()
        self.gain, self.offset = gain, offset
        self.wide = torch.nn.Conv2d(6, 6, 1)
        # A codec that really works, on each block's mean colour.
        for layer, weight in ((self.g_a, 1 / 256), (self.wide, 1), (self.g_s, 1 / 12)):
            pattern = torch.eye(*layer.weight.shape[:2])[:, :, None, None]
            layer.weight.data.copy_(weight * pattern)
            layer.bias.data.fill_(-0.5 * (layer is self.g_a))

    def synthesise(self, latent, lmbda, decoder):
        stretched = self.wide(latent) * self.gain + self.offset
        return super().synthesise((stretched - self.offset) * (1 / self.gain), lmbda, decoder)


def half_of(model, folder):
    nicexport.export(model, folder)
    samples = Samples(Bundle(folder), sample_pictures([]))
    return precision.convert(samples, "synthesis_default")


def test_a_layer_that_could_overflow_stays_in_fp32_and_is_named(tmp_path):
    half = half_of(Stretched(1e5, 1), tmp_path / "b")
    assert half.model and half.loss_db <= 0.02
    assert "could overflow, so kept in FP32: /Mul" in str(half)


def test_a_synthesis_that_fp16_would_spoil_stays_in_fp32(tmp_path):
    half = half_of(Stretched(1, 16_000), tmp_path / "b")
    assert half.loss_db > 0.02
    assert Bundle(tmp_path / "b").manifest.graphs["synthesis_default"].half_file is None


@pytest.mark.parametrize("family", ["default", "guarded"])
@pytest.mark.parametrize("decoder", ["fast", "best"])
def test_fp16_costs_a_shipped_model_little_in_pytorchs_own_half_precision(decoder, family):
    from nicrun._reports.metrics import psnr
    from nictrain._chain.walk import walk
    from support.pictures import photo

    model, pixels = models.small(family), photo(96, 96)
    for value in model.rate[:2]:
        lmbda = torch.full((1, 1, 1, 1), value)
        with torch.no_grad():
            latent = walk(model, models.as_tensor(pixels, model.align), lmbda).latent
            exact = model.synthesise(latent, lmbda, decoder)
            with torch.autocast("cpu", torch.float16):
                half = model.synthesise(latent, lmbda, decoder).float()
        scores = [psnr(pixels, models.as_pixels(x_hat, pixels)) for x_hat in (exact, half)]
        assert not torch.equal(exact, half)
        assert scores[0] - scores[1] < 0.02


def test_a_synthesis_that_would_fail_a_gpus_probe_stays_in_fp32(exported):
    """Its random weights give so poor a picture that errors of several levels cost no PSNR."""
    half = precision.convert(
        Samples(Bundle(exported("qarv")[1]), sample_pictures([])), "synthesis_default"
    )
    assert half.loss_db < 0.02 and half.model is None and "moves a pixel by" in str(half)
