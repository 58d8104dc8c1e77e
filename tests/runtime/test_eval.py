import json
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.interpolate import PchipInterpolator

import nicrun
from nicrun._reports import metrics
from nicrun._reports.bd_rate import Curve, bd_rate, pchip
from support.pictures import noise, photo


@given(st.lists(st.tuples(st.floats(0.1, 5), st.floats(0.01, 5)), min_size=2, max_size=8))
def test_pchip_matches_scipy(steps):
    x, y = np.cumsum(steps, axis=0).T
    at = np.linspace(x[0], x[-1], 50)
    assert pchip(x, y, at) == pytest.approx(PchipInterpolator(x, y)(at))


def test_bd_rate_is_the_ratio_of_rates_over_the_shared_range():
    anchor = Curve([0.2, 0.5, 1.0, 2.0], [30, 33, 36, 40])
    delta = bd_rate(Curve([0.8 * bpp for bpp in anchor.bpp], anchor.psnr), anchor, (29, 37))
    assert (delta.percent, delta.psnr_range) == (pytest.approx(-20), (30, 37))
    assert bd_rate(Curve([1, 2], [50, 60]), anchor, (29, 99)) is None


def test_ms_ssim_matches_the_library():
    import torch
    from pytorch_msssim import ms_ssim

    a = photo(177, 200)
    b = a // 16 * 15 + noise(177, 200) // 16
    tensors = [torch.from_numpy(x).permute(2, 0, 1)[None].double() for x in (a, b)]
    assert metrics.ms_ssim(a, b) == pytest.approx(ms_ssim(*tensors).item(), abs=1e-5)


def test_eval_reports_real_bytes_beside_peers_and_anchors(nicrun_cli, tmp_path):
    pixels, strange = photo(192, 192), "<b>&'paper'"
    Image.fromarray(pixels).save(tmp_path / "a.png")
    anchors = tmp_path / "anchors.json"
    anchors.write_text(json.dumps({strange: {"bpp": [0.1, 9], "psnr": [20, 50]}}), "utf-16")
    call = "eval", tmp_path, "-o", tmp_path / "out", "--anchors", anchors, "--qualities", 0, 40, 80
    assert nicrun_cli(*call).status == 0
    report = json.loads((tmp_path / "out/eval.json").read_text())
    assert (
        report["curves"]["asymllic-nano fast"]["bpp"][1]
        == 8 * len(nicrun.encode(pixels, 40)) / 192**2
    )
    deltas = report["bd_rate"]["asymllic-nano fast"]
    assert list(deltas) == ["JPEG", "WebP", "AVIF", strange]
    assert deltas["JPEG"]["percent"] < deltas["WebP"]["percent"] < 0
    assert strange in [node.text for node in ElementTree.parse(tmp_path / "out/eval.svg").iter()]
    assert "add --force" in nicrun_cli(*call).err


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "expected JSON"), ('{"a": {"bpp": [1]}}', "a.psnr is missing"),
     ('{"a": {"bpp": [1], "psnr": []}}', "as many"), ('{"a": {"bpp": [0], "psnr": [9]}}', "between")],
)  # fmt: skip
def test_bad_anchors_are_explained(nicrun_cli, tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    status, _, err = nicrun_cli("eval", tmp_path, "--anchors", tmp_path / "a.json")
    assert status == 1
    assert message in err
