"""Which of a bundle's graphs get a row program."""

import numpy as np
import pytest
import torch
from torch import nn

import nicexport
import nicrun
from nicexport._rows import rules
from nicexport._rows.program import Op
from nicrun._format.bundle import Bundle
from support import models
from support.pictures import gap, photo


def with_programs(folder):
    names = {name for name, graph in Bundle(folder).manifest.graphs.items() if graph.program_file}
    assert names == {path.stem for path in folder.glob("*.rows")}
    return names


def test_a_light_decoder_has_one_for_every_graph(exported):
    manifest = Bundle(folder := exported("asymllic-micro")[1]).manifest
    assert with_programs(folder) == manifest.graphs.keys()


@pytest.mark.parametrize("family", ["tcm", "asymllic", "qarv"])
def test_a_published_model_has_one_for_its_priors_and_synthesis(tmp_path, family, monkeypatch):
    nicexport.export(models.tiny(family), folder := tmp_path / "b", random_weights=True)
    manifest = Bundle(folder).manifest
    assert with_programs(folder) >= {manifest.decoders[0].graph, *manifest.prior_graphs}
    codec = nicrun.Codec(folder, "cpu")
    monkeypatch.setenv("NIC_GRAPHS", "onnx")
    other, data = nicrun.Codec(folder, "cpu"), codec.encode(photo(170, 300))
    precisions = [c._model.backend.describe()["synthesis_precision"] for c in (codec, other)]
    assert precisions == ["INT16", "FP32"]
    assert gap(codec.decode(data), other.decode(data)) <= 1


def test_large_priors_have_them_too(tmp_path):
    model = models.tiny("qarv", decoder_widths=(8, 8, 8, 8, 256))
    nicexport.export(model, tmp_path / "b", random_weights=True)
    manifest = Bundle(tmp_path / "b").manifest
    assert manifest.graphs["prior_0"].parameters > 500_000
    assert with_programs(tmp_path / "b") >= set(manifest.prior_graphs)


def plain_model(outlier=0.0):
    """Its synthesis has a channel that the pixels ignore."""
    model = models.small("wavefront")
    model.g_s = nn.Sequential(nn.Conv2d(6, 8, 1), nn.Conv2d(8, 48, 1), nn.PixelShuffle(4))
    model.g_s.extend([nn.Conv2d(3, 48, 1), nn.PixelShuffle(4)])
    with torch.no_grad():
        model.g_s[0].bias[0], model.g_s[1].weight[:, 0] = outlier, 0
    return model


def without_division(narrow):
    return {name: rule for name, rule in rules.rules(narrow).items() if name != "div"}


@pytest.mark.parametrize(
    ("outlier", "priors_too", "precision", "most_changed"),
    [(0, True, "INT16", 0.1), (3000, True, "FP32", 0.01), (3000, False, "FP32", 0.01)],
)
def test_a_synthesis_that_int16_would_harm_stays_in_float32(
    tmp_path, monkeypatch, outlier, priors_too, precision, most_changed
):
    if not priors_too:
        monkeypatch.setattr("nicexport._rows.lowering.rules", without_division)
    nicexport.export(plain_model(outlier), folder := tmp_path / "b", random_weights=True)
    priors = Bundle(folder).manifest.prior_graphs if priors_too else []
    assert with_programs(folder) - {"analysis", "target_0"} == {"synthesis_default", *priors}
    codec = nicrun.Codec(folder, "cpu")
    assert codec._model.backend.describe()["synthesis_precision"] == precision
    pixels = codec.decode(data := codec.encode(photo(170, 300)))
    monkeypatch.setenv("NIC_GRAPHS", "onnx")
    expected = nicrun.Codec(folder, "cpu").decode(data)
    assert np.mean(pixels != expected) < most_changed
    assert gap(pixels, expected) <= 1


def test_a_wrong_prior_program_is_dropped_and_the_export_stands(tmp_path, monkeypatch):
    right = rules._apply
    monkeypatch.setattr(
        rules, "_apply", lambda op, *a, **k: right(Op.ADD if op == Op.DIVIDE else op, *a, **k)
    )
    nicexport.export(plain_model(), tmp_path / "b", random_weights=True)
    assert not with_programs(tmp_path / "b")
    codec = nicrun.Codec(tmp_path / "b")
    assert codec.decode(codec.encode(photo(40, 50))).shape == (40, 50, 3)
