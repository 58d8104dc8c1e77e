"""The variables that choose how a CPU decodes."""

import pytest

import nicrun
from nicrun import _kernels
from nicrun._backends.cpu import CpuBackend, coder_bits
from nicrun._format.bundle import DEFAULT, Bundle


def library():
    return CpuBackend(Bundle(DEFAULT)).describe()["library"]


@pytest.mark.parametrize("spell", [str.lower, str.upper, " {} ".format])
def test_a_choice_is_taken_in_any_spelling(monkeypatch, spell):
    for name in _kernels.instruction_sets():
        monkeypatch.setenv("NIC_GRAPHS", spell(name))
        assert library() == f"row programs ({name})"
    monkeypatch.setenv("NIC_GRAPHS", spell("onnx"))
    assert library().startswith("onnxruntime")
    monkeypatch.setenv("NIC_CODER", spell("plain"))
    assert coder_bits() == 0


@pytest.mark.parametrize(("variable", "read"), [("NIC_GRAPHS", library), ("NIC_CODER", coder_bits)])
def test_an_unknown_choice_is_named_once_and_ignored(monkeypatch, variable, read):
    monkeypatch.delenv(variable, raising=False)
    default = read()
    monkeypatch.setenv(variable, "mmx")
    with pytest.warns(nicrun.Notice, match=f"{variable}='mmx' is ignored.*plain") as notices:
        assert [read(), read()] == [default, default]
    assert len(notices) == 1
