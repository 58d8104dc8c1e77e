"""Real TensorRT for RTX, which compiles with no GPU."""

import shutil

import pytest

import nicrun
from nicrun._backends.engine_builder import RTX, Compilation, Library, profile
from nicrun._backends.wire import Wire
from nicrun._format.bundle import DEFAULT, Bundle
from support import models
from support.pictures import photo

trt = pytest.importorskip(RTX)


def layer_types(network, *kinds):
    layers = (network.get_layer(i) for i in range(network.num_layers))
    return {layer.get_output(0).dtype for layer in layers if layer.type in kinds}


@pytest.mark.parametrize("family", models.FAMILIES)
def test_every_graph_compiles_for_an_rtx_3090_in_its_precision(exported, family):
    bundle = Bundle(exported(family)[1])
    products = trt.LayerType.CONVOLUTION, trt.LayerType.DECONVOLUTION, trt.LayerType.MATRIX_MULTIPLY
    for graph in bundle.manifest.graphs:
        compilation = Compilation(Library(RTX), Wire(bundle), graph, 86)
        network, config = compilation.network, compilation.config
        assert network.get_flag(trt.NetworkDefinitionCreationFlag.STRONGLY_TYPED)
        assert not config.get_flag(trt.BuilderFlag.TF32)
        assert config.get_compute_capability(0) == trt.ComputeCapability.SM86
        assert not any(network.get_input(i).is_shape_tensor for i in range(network.num_inputs))
        assert layer_types(network, trt.LayerType.NORMALIZATION) <= {trt.float32}
        if bundle.manifest.graphs[graph].half_file:
            assert trt.float16 in layer_types(network, *products)
            assert network.get_output(0).dtype == trt.uint8
        else:
            assert trt.float16 not in layer_types(network, *trt.LayerType.__members__.values())
        assert len(compilation.engine()) > 1000


def test_engines_are_added_to_a_bundle_which_keeps_its_id(exported, nicexport_cli, tmp_path):
    folder = shutil.copytree(exported("wavefront")[1], tmp_path / "b")
    data = nicrun.Codec(folder).encode(photo())
    assert nicexport_cli("--bundle", folder, "--engine", "RTX 3090").status == 0
    assert nicexport_cli("--bundle", folder, "--engine", "sm89").status == 0
    assert "only for sm" in nicexport_cli("--bundle", folder, "--engine", "sm61").err
    bundle = Bundle(folder)
    assert [entry.capability for entry in bundle.manifest.engines] == [86, 89]
    assert all(
        bundle.read_engine(e, g) for e in bundle.manifest.engines for g in bundle.manifest.graphs
    )
    assert nicrun.Codec(folder, "cpu").decode(data).shape == (96, 128, 3)


def test_an_all_fp16_bundle_compiles(nicexport_cli, tmp_path):
    folder = tmp_path / "b"
    assert (
        nicexport_cli(
            "--bundle", DEFAULT, "-o", folder, "--engine", "rtx3090", "--prior-precision", "fp16"
        ).status
        == 0
    )
    compilation = Compilation(Library(RTX), Wire(Bundle(folder)), "prior_1", 86)
    assert layer_types(compilation.network, trt.LayerType.CONVOLUTION) == {trt.float16}


def test_the_profiles_cover_a_whole_tile_with_its_halos():
    """The stand-in refuses a shape outside them, in its tests of tiled pictures."""
    manifest = Bundle(DEFAULT).manifest
    most = {graph: profile(manifest, graph)[2] for graph in manifest.graphs}
    assert most["prior_1"] == (16, 16) and most["analysis"] == most["synthesis_fast"] == (18, 18)
