import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.interpolate import PchipInterpolator

import nicrun
from nicrun._reports import metrics, peers, ssimulacra2
from nicrun._reports.anchors import Points, read
from nicrun._reports.bd_rate import Curve, bd_rate, pchip
from support.pictures import noise, photo


@given(st.lists(st.tuples(st.floats(0.1, 5), st.floats(0.01, 5)), min_size=2, max_size=8))
def test_pchip_matches_scipy(steps):
    x, y = np.cumsum(steps, axis=0).T
    at = np.linspace(x[0], x[-1], 50)
    assert pchip(x, y, at) == pytest.approx(PchipInterpolator(x, y)(at))


def test_bd_rate_is_the_ratio_of_rates_over_the_shared_range():
    anchor = Curve([0.2, 0.5, 1.0, 2.0], [30, 33, 36, 40])
    delta = bd_rate(Curve([0.8 * bpp for bpp in anchor.bpp], anchor.scores), anchor, (29, 37))
    assert (delta.percent, delta.span) == (pytest.approx(-20), (30, 37))
    assert bd_rate(Curve([1, 2], [50, 60]), anchor, (29, 99)) is None


def test_ms_ssim_matches_the_library():
    import torch
    from pytorch_msssim import ms_ssim

    a = photo(177, 200)
    b = a // 16 * 15 + noise(177, 200) // 16
    tensors = [torch.from_numpy(x).permute(2, 0, 1)[None].double() for x in (a, b)]
    assert metrics.ms_ssim(a, b) == pytest.approx(ms_ssim(*tensors).item(), abs=1e-5)


def _damaged(height, width):
    a = photo(height, width)
    return a, [a // 16 * 15 + noise(height, width) // 16, np.roll(a, 1, 1) // 2 + a // 2]


@pytest.mark.parametrize(
    ("size", "scores"),
    [((256, 320), (48.174, 53.966)), ((97, 131), (49.740, 75.261)), ((40, 50), (-9.699, 72.509))],
)
def test_ssimulacra2_gives_the_scores_of_its_authors_program(size, scores):
    a, versions = _damaged(*size)
    assert [ssimulacra2.score(a, b) for b in versions] == pytest.approx(scores, abs=0.06)
    assert ssimulacra2.score(a, a) == 100


def test_ssimulacra2_matches_the_package_away_from_the_border(tmp_path):
    """The package mirrors a picture's edge, where the authors' program has zeros."""
    from ssimulacra2 import compute_ssimulacra2

    a, (b, _) = _damaged(256, 256)
    b = np.where(np.pad(np.ones((128, 128, 1), bool), [(64, 64), (64, 64), (0, 0)]), b, a)
    for name, pixels in (("a.png", a), ("b.png", b)):
        Image.fromarray(pixels).save(tmp_path / name)
    expected = compute_ssimulacra2(tmp_path / "a.png", tmp_path / "b.png")
    assert ssimulacra2.score(a, b) == pytest.approx(expected, abs=1)


@pytest.mark.parametrize("peer", [peers.JPEG, peers.AVIF], ids=lambda peer: peer.name)
def test_a_peer_set_for_psnr_beats_its_usual_settings_by_psnr(peer):
    pixels = photo(256, 256)

    def curve(peer):
        files = [peer.encode(pixels, quality) for quality in peer.qualities[2:5]]
        return Curve(list(map(len, files)), [metrics.psnr(pixels, peer.decode(f)) for f in files])

    assert bd_rate(curve(peer.tuned("psnr")), curve(peer), (0, 99)).percent < -2


def test_eval_reports_real_bytes_beside_peers_and_anchors(nicrun_cli, tmp_path):
    pixels, strange = photo(192, 192), "<b>&'paper'"
    Image.fromarray(pixels).save(tmp_path / "<i>.png")
    anchors = tmp_path / "anchors.json"
    anchor = {"bpp": [0.1, 9], "psnr": [20, 50], "source": "Table\t2,\u00a0p.\u200b 7"}
    anchors.write_text(json.dumps({strange: anchor}), "utf-16")
    call = "eval", tmp_path, "-o", tmp_path / "out", "--anchors", anchors, "--qualities", 0, 40, 80
    assert nicrun_cli(*call).status == 0
    report = json.loads((tmp_path / "out/eval.json").read_text())
    ours, by_eye = f"{report['model']} fast", report["ssimulacra2"]
    for tune, part in ("psnr", report), ("perceptual", by_eye):
        curve = part["curves"][ours]
        assert curve["bpp"][1] == 8 * len(nicrun.encode(pixels, 40, tune=tune)) / 192**2
        assert f"{part['model_id']}, tune={tune}" in curve["source"]
    assert report["curves"][strange]["source"] == "Table 2, p. 7"
    deltas = report["bd_rate"][ours]
    assert list(deltas) == ["JPEG", "WebP", "AVIF", "JPEG XL", strange]
    assert deltas[strange] is None
    assert deltas["JPEG"]["percent"] < deltas["WebP"]["percent"] < deltas["AVIF"]["percent"]
    assert "'psnr'" in report["curves"]["AVIF"]["source"]
    assert "'iq'" in by_eye["curves"]["AVIF"]["source"]
    assert by_eye["bd_rate"][ours]["AVIF"]["ssimulacra2_range"][0] >= 50
    assert strange in [node.text for node in ElementTree.parse(tmp_path / "out/eval.svg").iter()]

    page = (tmp_path / "out/eval.html").read_text()
    assert "not known to be for these pictures" in page
    assert "<i>" not in page
    assert strange not in page
    size, _, *others = (int(n.replace(",", "")) for n in re.findall(r"([\d,]+) bytes,", page))
    assert others == pytest.approx([size] * 4, rel=0.08)
    assert "add --force" in nicrun_cli(*call).err


def test_a_report_rests_on_the_same_pictures_throughout(nicrun_cli, tmp_path):
    (folder := tmp_path / "in").mkdir()
    (paper := tmp_path / "paper.json").write_text('{"p": {"bpp": [0.1, 9], "psnr": [20, 50]}}')

    def run(name, *more):
        call = "eval", folder, "-o", tmp_path / name, "--force", "--qualities", 20, 80, *more
        return nicrun_cli(*call).status, json.loads((tmp_path / name / "eval.json").read_text())

    Image.fromarray(photo(64, 64)).save(folder / "a.png")
    _, first = run("first")
    ours, earlier = f"{first['model']} fast", ("--anchors", tmp_path / "first/eval.json")
    _, again = run("out", *earlier, "--anchors", paper, "--same-pictures")
    assert again["bd_rate"][ours][f"{ours} (anchor)"]["percent"] == pytest.approx(0, abs=1e-6)
    assert again["bd_rate"][ours]["p"]["percent"] != 0

    Image.fromarray(photo(4, 4)).save(folder / "tiny.png")
    (folder / "cut.png").write_bytes((folder / "a.png").read_bytes()[:200])
    status, mixed = run("out", *earlier, "--same-pictures")
    assert (status, mixed["failed"], mixed["images"]) == (1, ["cut.png"], 1)
    assert "cut.png" in (tmp_path / "out/eval.html").read_text()
    assert mixed["ssimulacra2"]["curves"][ours] == first["ssimulacra2"]["curves"][ours]
    assert mixed["curves"][ours] == first["curves"][ours]
    assert mixed["bd_rate"][ours][f"{ours} (anchor)"] is None

    for name in "a.png", "cut.png":
        (folder / name).unlink()
    assert (tmp_path / "out/eval-ssimulacra2.svg").exists()
    run("out")
    assert not (tmp_path / "out/eval-ssimulacra2.svg").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "expected JSON"), ('{"a": {"bpp": [1]}}', "a: Object missing required field `psnr`"),
     ('{"a": {"bpp": [1], "psnr": []}}', "as many"), ('{"a": {"bpp": [0], "psnr": [9]}}', "between"),
     ('{"name": "a", "results": {"bpp": [1], "ms-ssim-rgb": [0.9]}}', "a has no psnr-rgb"),
     ('{"name": "a", "results": {"psnr-rgb": [30]}}', "$.bpp")],
)  # fmt: skip
def test_bad_anchors_are_explained(nicrun_cli, tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    status, _, err = nicrun_cli("eval", tmp_path, "--anchors", tmp_path / "a.json")
    assert status == 1
    assert message in err


def test_anchors_may_be_in_compressais_form(tmp_path):
    results = {"psnr-rgb": [28, 33.5], "ms-ssim-rgb": [0.9, 0.98], "bpp": [0.1, 0.5]}
    theirs = {"name": "VTM", "description": "a\ncodec", "results": results}
    (tmp_path / "a.json").write_text(json.dumps(theirs))
    assert read([tmp_path / "a.json"])["VTM"].psnr == Points([0.1, 0.5], [28, 33.5], "a codec")
    curve = {"bpp": [1], "psnr": [30]}
    (tmp_path / "a.json").write_text(json.dumps({"name": curve, "results": curve}))
    assert list(read([tmp_path / "a.json"])) == ["name", "results"]
