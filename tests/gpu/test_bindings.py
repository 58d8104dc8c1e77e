"""Every name that the backends or their stand-ins use exists in the installed bindings."""

import inspect
import re

import pytest

from support.pictures import ROOT

trt = pytest.importorskip("tensorrt_rtx")
cuda = pytest.importorskip("cuda.bindings.driver")


def test_the_driver_has_each_function_with_as_many_arguments():
    from support.fake_driver import Driver

    sources = "".join(path.read_text() for path in (ROOT / "runtime/nicrun").rglob("*.py"))
    called = set(re.findall(r'"(cu[A-Z]\w+)"', sources))
    assert called == {name for name in vars(Driver) if name.startswith("cu")}
    for name in called:
        arguments = re.match(r"\w+\((.*)\)", getattr(cuda, name).__doc__)[1]
        expected = len(inspect.signature(getattr(Driver, name)).parameters) - 1
        assert len(arguments.split(",")) * bool(arguments) == expected, name


@pytest.mark.parametrize(
    "name", ["IExecutionContext", "ICudaEngine", "IRuntimeConfig", "IRuntimeCache"]
)
def test_tensorrt_has_all_that_the_stand_in_offers(name):
    from support import fake_engines

    offered = {member for member in vars(getattr(fake_engines, name)) if member[0] != "_"}
    assert offered and offered <= set(dir(getattr(trt, name)))


def test_onnx_runtime_binds_as_the_stand_in_does():
    from nicrun._backends.onnx_runtime import ort

    expected = ["self", "name", "device_type", "device_id", "element_type", "shape", "buffer_ptr"]
    for method in (ort.IOBinding.bind_input, ort.IOBinding.bind_output):
        assert list(inspect.signature(method).parameters) == expected


def test_tensorrt_for_rtx_lists_the_cards_that_we_take_it_for():
    from nicrun._backends.engine_builder import rtx_runs_on

    listed = {int(name[2:]) for name in trt.ComputeCapability.__members__ if name.startswith("SM")}
    assert listed == {each for each in (*range(50, 120), *listed) if rtx_runs_on(each)}
