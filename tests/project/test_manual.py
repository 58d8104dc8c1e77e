"""The manual's commands run, and its links lead somewhere."""

import re
import shlex

import pytest
from PIL import Image

import nicrun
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
        named = line.replace(" asymllic ", " asymllic-micro ").replace("--minutes 60", "")
        command, *arguments = shlex.split(named, comments=True)
        arguments += next(
            (more for start, more in QUICK.items() if line.startswith(start)), ""
        ).split()
        if command == "nictrain":
            assert nictrain_main(arguments) == 0
        else:
            result = (nicrun_cli if command == "nicrun" else nicexport_cli)(*arguments)
            assert result.status == 0, (line, result.err)


@pytest.mark.parametrize("page", ["README.md", "docs/usage.md"])
def test_the_python_example_runs(page):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)[1], names)
    assert names["pixels"].shape == (192, 192, 3)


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
