"""A pack as the model: in Python, as ONNX, and as bytes."""

import contextlib
import json
import subprocess
import sys
import zlib

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import nicrun
from nicexport._bundle.pack import pack
from nicexport._bundle.records import records
from nicexport._rows import program
from nicexport._rows.program import Node, Op
from nicrun import NicError, _kernels
from nicrun._backends.cpu import CpuBackend
from nicrun._backends.onnx_runtime import ort
from nicrun._format import packing
from nicrun._format.as_onnx import as_onnx
from nicrun._format.bundle import DEFAULT, SHIPPED, Bundle
from nicrun._format.manifest import Graph, Tensor
from support import files
from support.backends import decode, encode
from support.pictures import gap, photo
from support.random_programs import every_operator


@pytest.mark.parametrize("name", SHIPPED)
@pytest.mark.parametrize("size", [(1, 1), (200, 771)])
def test_the_onnx_that_is_written_from_it_is_the_same_model(name, size):
    bundle = Bundle(SHIPPED[name])
    rows, onnx = CpuBackend(bundle), CpuBackend(bundle, programs=False)
    ours, theirs = encode(rows, photo(*size)), encode(onnx, photo(*size))
    assert abs(len(ours) - len(theirs)) <= 4 + len(ours) / 500
    for data in ours, theirs:
        assert gap(decode(rows, data), decode(onnx, data)) <= 1


@pytest.mark.parametrize("seed", range(4))
def test_every_operator_has_its_onnx(seed):
    builder = every_operator(seed)
    expected, feed = builder.plainly(), {f"in {i}": x[None] for i, x in enumerate(builder.inputs)}
    ends = feed | {f"out {i}": x[None] for i, x in enumerate(expected)}
    tensors = {name: Tensor(x.dtype.name, list(x.shape)) for name, x in ends.items()}
    graphs = {"g": Graph("", list(feed), list(ends)[len(feed) :])}
    manifest = type("Manifest", (), {"tensors": tensors, "graphs": graphs})
    results = ort.InferenceSession(as_onnx(builder.file(), manifest, "g", False)).run(None, feed)
    for (label, _), (ours,), plain in zip(builder.outputs, results, expected, strict=True):
        share = {"NarrowConv": 4e-3, "Pixels": 0}.get(label, 2e-5)
        np.testing.assert_allclose(
            ours, plain, 0, share * max(np.abs(plain).max(), 4), err_msg=label
        )


def test_a_shipped_model_needs_no_onnx_runtime_and_the_decode_command_no_numpy(tmp_path):
    def imported(code):
        script = f"import sys, nicrun; {code}; print(*sys.modules)"
        return subprocess.check_output(
            [sys.executable, "-c", script], cwd=tmp_path, text=True
        ).split()

    both = "import numpy; data = nicrun.encode(numpy.eye(99, dtype='u1'), lossless=False); nicrun.decode(data)"
    assert "onnxruntime" not in imported(f"{both}; open('a.nic', 'wb').write(data)")
    command = "from nicrun._cli.main import main; assert main(['decode', 'a.nic']) == 0"
    assert not {"numpy", "onnxruntime", "PIL"} & set(imported(command))


def test_a_pack_serves_wherever_a_bundle_does(
    exported, tmp_path, nicrun_cli, nicexport_cli, monkeypatch
):
    folder, mine = exported("wavefront")[1], tmp_path / "mine.nicm"
    assert nicexport_cli("--bundle", folder, "--pack", mine).status == 0
    assert nicexport_cli("--bundle", mine, "-o", tmp_path / "again").status == 0
    data = nicrun.Codec(folder).encode(photo())
    for path in mine, tmp_path / "again":
        assert nicrun.Codec(path).encode(photo()) == data
        assert nicrun_cli("verify", "--bundle", path, "--backend", "cpu").status == 0
        assert json.loads(nicrun_cli("info", path, "--json").out)["random_weights"]
    for path in mine, tmp_path:
        monkeypatch.setenv("NIC_BUNDLE_PATH", str(path))
        assert gap(nicrun.Codec().decode(data), nicrun.Codec(folder).decode(data)) == 0


def test_a_model_whose_encoder_is_no_row_program_packs_as_a_decoder(exported, tmp_path):
    folder = exported("wavefront")[1]
    edit = lambda fields: fields["graphs"]["analysis"].update(program_file=None)  # noqa: E731
    content, (line,) = pack(Bundle(files.edited_bundle(folder, tmp_path / "b", edit)))
    (tmp_path / "mine.nicm").write_bytes(content)
    codec = nicrun.Codec(tmp_path / "mine.nicm")
    assert "only decodes" in line and codec.decode(nicrun.Codec(folder).encode(photo())).any()
    with pytest.raises(NicError, match="only decodes"):
        codec.encode(photo())


@given(st.lists(st.tuples(st.sampled_from("hfbl"), st.integers(0, 3000)), max_size=6))
def test_records_give_back_any_bytes(runs):
    dice = np.random.default_rng(0)
    lent = dice.bytes(9000)
    bits = np.arange(1 << 16, dtype="<u2")
    kinds = {
        "h": lambda n: dice.choice(bits, n).view("<f2").astype("<f4").tobytes(),
        "f": lambda n: dice.normal(size=n).astype("<f4").tobytes(),
        "b": lambda n: dice.bytes(n % 7),
        "l": lambda n: lent[n : 3 * n],
    }
    content, bundle = b"".join(kinds[kind](n) for kind, n in runs), Bundle(DEFAULT)
    parts = {"tables": bundle.read("tables.bin"), "lender": lent}
    parts = {name: packing.plainly(x) for name, x in parts.items()}
    parts["own"] = records(content, {"lender": lent})
    assert _kernels.Model(packing.Chain(bundle.manifest).pack(parts)).read("own") == content


def test_a_pack_is_the_same_where_denormals_are_flushed(exported):
    """Training sets that for its process. A small int32 has the bits of a denormal."""
    bundle, packs = Bundle(exported("wavefront")[1]), set()
    for flushed in True, False:
        torch.set_flush_denormal(flushed)
        packs.add(pack(bundle)[0])
    assert len(packs) == 1


@given(st.integers(0, 24), st.integers(0, 699), st.integers(-9, 300))
def test_fuzz_a_pack_works_or_is_refused(exported, tmp_path_factory, part, word, value):
    path = tmp_path_factory.getbasetemp() / "fuzzed.nicm"
    data, starts = bytearray(pack(Bundle(exported("wavefront")[1]))[0]), [8]
    while (end := starts[-1] + 8 + int.from_bytes(data[starts[-1] :][:4], "little")) <= len(data):
        starts.append(end)
    start, end = starts[(part := part if part < len(starts) - 1 else 0)] + 4, starts[part + 1] - 4
    at = start + 4 * (word % ((end - start) // 4))
    data[at : at + 4] = value.to_bytes(4, "little", signed=True)
    data[end : end + 4] = zlib.crc32(data[start:end]).to_bytes(4, "little")
    path.write_bytes(data)
    with contextlib.suppress(NicError):
        codec = nicrun.Codec(path, "cpu", 1)
        assert codec.decode(codec.encode(photo(20, 20))).shape == (20, 20, 3)


@pytest.mark.parametrize(
    ("channels", "place", "of_ints", "cause"),
    [(3, 0, 0, "does not take"), (192, 0, 1, "does not take"), (192, 2, 0, "input is missing")],
)
def test_a_synthesis_that_does_not_fit_its_latent_is_refused(
    codec, channels, place, of_ints, cause
):
    bundle = Bundle(DEFAULT)
    colours = program.window(Node(Op.INPUT, channels, (), (place, of_ints)), channels=range(3))
    wrong, read = (
        program.serialise([program.derived(Op.PIXELS, colours, numbers=(0,))]),
        bundle.read,
    )
    bundle.read = lambda name: wrong if name == "synthesis_fast.rows" else read(name)
    with pytest.raises(NicError, match=cause) as caught:
        decode(CpuBackend(bundle), codec.encode(photo()))
    assert caught.value.code == "BAD_MODEL"
