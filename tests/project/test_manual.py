"""The manual's commands run, and its links lead somewhere."""

import inspect
import re
import shlex

import pytest
from PIL import Image

import nicexport
import nicrun
import nictrain
from nictrain._cli import main as nictrain_main
from support import training
from support.pictures import ROOT, photo

PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "SECURITY.md",
    *sorted(ROOT.glob("docs/*.md")),
]
PARTS, SOURCES = ("runtime", "train", "export", "kernels"), (".py", ".cpp", ".hpp")
# Added to the README's commands, so that they take seconds.
QUICK = {
    "nictrain": "--minutes 0.01 --size tiny",
    "nicrun bench": "--runs 20 --target-ms 1e6",
    "nicrun eval": "--qualities 50",
}


@pytest.fixture(autouse=True)
def _photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(photo(192, 192)).save("photo.png")
    (tmp_path / "photos").mkdir()
    training.make_data(tmp_path / "photos")


def test_the_readmes_commands_run(nicrun_cli, nicexport_cli):
    pytest.importorskip("tensorrt_rtx")
    lines = re.findall(r"^    (nic(?:run|export|train) .*)", PAGES[0].read_text(), re.M)
    assert len(lines) >= 6
    for line in lines:
        if "my_models:" in line:  # It needs CompressAI, and is tested with it.
            continue
        # With a size, "asymllic" alone would be the paper's model.
        named = line.replace(" asymllic ", " asymllic-mini ").replace("--minutes 60", "")
        command, *arguments = shlex.split(named, comments=True)
        arguments += next(
            (more for start, more in QUICK.items() if line.startswith(start)), ""
        ).split()
        if command == "nictrain":
            assert nictrain_main(arguments) == 0
        else:
            result = (nicrun_cli if command == "nicrun" else nicexport_cli)(*arguments)
            assert result.status == 0, (line, result.err)


def test_the_commands_for_compressing_run(nicrun_cli):
    lines = re.findall(r"^    nicrun (.*)", (ROOT / "docs/usage.md").read_text(), re.M)
    assert len(lines) >= 10
    for line in lines:
        result = nicrun_cli(*shlex.split(line))
        assert result.status == 0, (line, result.err)


@pytest.mark.filterwarnings("ignore::nicrun.Notice")
@pytest.mark.parametrize("page", ["README.md", "docs/usage.md"])
def test_the_python_examples_run(page):
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S):
        exec(example, names)
    assert names["pixels"].shape == (192, 192, 3)


def test_the_reference_has_every_public_name_and_option(nicrun_cli):
    page = (ROOT / "docs/reference.md").read_text()
    names = [f"{m.__name__}.{name}" for m in (nicrun, nicexport, nictrain) for name in m.__all__]
    names += [f"Codec.{name}" for name in vars(nicrun.Codec) if not name.startswith("_")]
    for function in nicrun.encode, nicrun.decode, nicrun.Codec, nicexport.export:
        line = re.search(rf"\.{function.__name__}\(.*?\)`", page)[0]
        assert re.findall(r"[(,] ?(\w+)", line) == list(inspect.signature(function).parameters)
    for command in "encode", "decode":
        options = re.findall(r"--[a-z-]+", nicrun_cli(command, "--help").out)
        names += set(options) - {"--version"}
    assert [name for name in names if name not in page] == []


def test_each_error_that_is_explained_exists():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/errors.md").read_text(), re.M)
    quoted = [words for row in rows for words in re.findall("`(.*?)`", row)]
    paths = [p for part in PARTS for p in (ROOT / part).rglob("*") if p.suffix in SOURCES]
    source = re.sub(r'"\s+f?"', "", "".join(path.read_text() for path in paths))
    assert len(quoted) >= 40
    assert [words for words in quoted if words not in source] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_versions_agree():
    assert f'version = "{nicrun.__version__}"' in (ROOT / "pyproject.toml").read_text()
