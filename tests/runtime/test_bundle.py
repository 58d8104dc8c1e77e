import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import nicrun
from nicrun import NicError
from nicrun._backends.cpu import CpuBackend
from nicrun._format.bundle import DEFAULT, Bundle
from support.files import edited_bundle
from support.pictures import photo


def use(folder):
    codec = nicrun.Codec(folder, "cpu", 1)
    return codec.decode(codec.encode(photo(20, 20), lossless=False))


@pytest.fixture
def folder(tmp_path):
    return edited_bundle(DEFAULT, tmp_path / "bundle")


# Content is checked as it is read, and a machine reads only one form of each graph.
PRIOR = "prior_1.rows" if CpuBackend(Bundle(DEFAULT), 1).runs_programs else "prior_1.onnx"
ANALYSIS = PRIOR.replace("prior_1", "analysis")


@pytest.mark.parametrize("name", ["tables.bin", "probe.bin", PRIOR, ANALYSIS])
def test_an_altered_or_missing_file_is_named(folder, name):
    content = bytearray((folder / name).read_bytes())
    content[len(content) // 2] ^= 1
    (folder / name).write_bytes(content)
    with pytest.raises(NicError, match=f"{name} was altered"):
        use(folder)
    (folder / name).unlink()
    with pytest.raises(NicError, match=f"{name} is missing"):
        use(folder)


@pytest.mark.parametrize("name", ["prior_1.onnx", "prior_1.rows", "synthesis_fast.fp16.onnx"])
def test_verify_names_an_altered_file_that_this_machine_may_never_read(folder, name, nicrun_cli):
    (folder / name).write_bytes(b"junk")
    result = nicrun_cli("verify", "--bundle", folder)
    assert result.status == 1
    assert f"{name} was altered" in result.err


def test_an_edited_manifest_is_refused_but_a_reformatted_one_is_not(folder):
    fields = json.loads((folder / "manifest.json").read_text())
    (folder / "manifest.json").write_bytes(
        json.dumps(fields, indent=4).replace("\n", "\r\n").encode("utf-8-sig")
    )
    assert use(folder).shape == (20, 20, 3)
    (folder / "manifest.json").write_text(json.dumps(fields | {"tile": 512}))
    with pytest.raises(NicError, match="altered"):
        use(folder)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not valid"),
        ("[" * 99_999, "not valid"),
        ("[]", "not a JSON object"),
        (" " * (5 << 20), "4 MiB"),
    ],
    ids=["empty", "deep", "list", "large"],
)
def test_a_manifest_that_is_not_one_is_refused(folder, text, message):
    (folder / "manifest.json").write_text(text)
    with pytest.raises(NicError, match=message):
        use(folder)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 3}, "version 3.*upgrade"),
        ({"edit": lambda m: m["stages"][1].update(bright_epsilon_codes=[40])}, "not valid"),
        ({"edit": lambda m: m["stages"][1].update(bright_epsilon_codes=[0, 256])}, "out of range"),
        ({"edit": lambda m: m["stages"][1].update(bright_epsilon_codes=[0, 255])}, "a scale bin"),
        ({"align": "32"}, "Expected `int`.*align"),
        ({"files": {"tables.bin": b"\1\0\0\0\2\0\0\0\0\0\0\0\1\0\1\0"}}, "table 0 does not add up"),
        ({"files": {"tables.bin": b"\1\0\0\0\2\0\0\0\0\0\0\0\0\x80\0\x80"}}, "needs tables"),
        ({"files": {"probe.bin": b""}}, "probe.bin is too short"),
        ({"files": {PRIOR: b"junk"}}, "prior_1"),
        ({"files": {ANALYSIS: b"junk"}}, "analysis"),
        ({"edit": lambda m: m["stages"].reverse()}, "before it is made"),
        ({"edit": lambda m: m["files"].update({"../x": ""})}, "inside the bundle"),
        ({"edit": lambda m: m["graphs"]["latent"].update(file="/x.onnx")}, "inside the bundle"),
    ],
)
def test_a_bad_bundle_with_good_checksums_is_refused(tmp_path, changes, message):
    with pytest.raises(NicError, match=message):
        use(edited_bundle(DEFAULT, tmp_path / "b", **changes))


def test_a_link_out_of_the_folder_is_refused(folder, tmp_path):
    (folder / "tables.bin").rename(tmp_path / "outside")
    (folder / "tables.bin").symlink_to(tmp_path / "outside")
    with pytest.raises(NicError, match="leaves the folder"):
        use(folder)


VALUES = st.sampled_from(
    [None, True, -1, 0, 1, 3, 64, 2**40, 1e300, 0.5, "", "1h", "0w", "grid", "latent", [], [0], {}]
)


@given(st.data())
def test_fuzz_a_manifest_works_or_is_refused(exported, tmp_path_factory, data):
    def mutate(node):
        key = data.draw(
            st.sampled_from(sorted(node) if isinstance(node, dict) else range(len(node)))
        )
        if isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 9)):
            mutate(node[key])
        elif data.draw(st.integers(0, 5)):
            node[key] = data.draw(VALUES)
        else:
            del node[key]

    folder = edited_bundle(
        exported("wavefront")[1], tmp_path_factory.getbasetemp() / "fuzzed", mutate
    )
    with contextlib.suppress(NicError):
        assert use(folder).shape == ((20, 20) if Bundle(folder).manifest.gray else (20, 20, 3))
