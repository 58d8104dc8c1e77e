from dataclasses import replace

import pytest
import torch
from PIL import Image
from torch import nn

from nictrain._cli import _EPILOG, main
from nictrain._models import nano
from nictrain._recipes import plan as _plan
from nictrain._recipes.table import RECIPES, learning_rate
from nictrain._run import run_folder
from nictrain._weights import checkpoint
from support import models
from support.training import arguments, assert_learns_and_deploys, changed, metrics, train, weights

HYPER_PATH = {"h_a", "h_s", "context", "entropy_bottleneck"}


def parts(keys):
    return {".".join(key.split(".")[: 2 if key.startswith("g_s") else 1]) for key in keys}


def test_the_nano_recipe_runs_three_stages_and_leaves_frozen_weights_alone(data, tmp_path):
    run = train(
        "asymllic-nano",
        data,
        tmp_path / "run",
        "--steps",
        60,
        "--set",
        "shares=4,1,1",
        "--regularizer",
    )
    one, two, three = (weights(run / f"stage-{n}.safetensors") for n in (1, 2, 3))
    assert changed(one, two) == set()
    assert parts(two.keys() - one.keys()) == {"g_s.fast"}
    assert parts(changed(two, three)) == HYPER_PATH
    assert parts(two.keys() - three.keys()) == {"context"}
    assert [(row["stage"], row["step"]) for row in metrics(run)[1::2]] == [
        ("teacher", 40), ("light synthesis", 50), ("light prior", 60),
    ]  # fmt: skip
    assert Image.open(run / "metrics.png").width > 500
    assert_learns_and_deploys(run)


@pytest.mark.parametrize("stage", range(3))
def test_a_run_from_earlier_weights_keeps_the_teacher_and_ends_light(data, tmp_path, stage):
    start = RECIPES["asymllic-nano"].phases(nano.TINY, None)[stage].settings
    checkpoint.save(nano.Nano(start), path := tmp_path / "start.safetensors")
    plan, _ = _plan.make("asymllic-nano", data, {"fine_tune": False}, init=path)
    first, _, last = (phase.settings for phase in plan.phases)
    assert first == nano.teacher_of(nano.TINY)
    assert last.fast_blocks
    assert replace(last, fast_blocks=nano.TINY.fast_blocks) == nano.TINY


def test_a_stage_with_nothing_to_train_is_refused_before_the_first(data, tmp_path, nictrain_cli):
    flags = "--steps", 3, "--set", "model.fast_blocks=[]"
    result = nictrain_cli(*arguments("asymllic-nano", data, tmp_path / "run", *flags))
    assert result.status == 1
    assert "'light synthesis' nothing to train" in result.err
    assert not (tmp_path / "run").exists()


def test_contexts_of_two_widths_share_their_first_units():
    teacher, student = (models.tiny("asymllic-nano", context_expansion=n) for n in (2, 1))
    nn.init.normal_((wide := teacher.context.passes[0].blocks[0]).project.weight)
    student._inherit(teacher)
    narrow = student.context.passes[0].blocks[0]
    assert narrow.expand.weight.equal(wide.expand.weight[:8])
    assert narrow.project.weight.equal(wide.project.weight[:, :8])
    (again := models.tiny("asymllic-nano", context_expansion=2))._inherit(student)
    widened, x = again.context.passes[0].blocks[0], torch.rand(1, 8, 4, 4)
    assert widened(x).allclose(narrow(x), atol=1e-5)


def test_tcm_trains_and_then_teaches_asymllic(data, tmp_path):
    teacher = train("tcm", data, tmp_path / "tcm", "--steps", 30, "--lr", 2e-3)
    assert_learns_and_deploys(teacher)
    run = train(
        "asymllic",
        data,
        tmp_path / "run",
        "--teacher",
        teacher,
        "--steps",
        40,
        "--lr",
        2e-3,
        "--set",
        "shares=1,7",
    )
    start, one, two = weights(teacher), *(weights(run / f"stage-{n}.safetensors") for n in (1, 2))
    assert changed(start, one) == set()
    assert parts(start.keys() - one.keys()) == {"g_s.best"}
    kept = {
        key: value for key, value in one.items() if key in two and value.shape == two[key].shape
    }
    assert parts(changed(kept, two)) == HYPER_PATH
    assert_learns_and_deploys(run)


def test_qarv_trains_with_its_average(data, tmp_path):
    run = train("qarv", data, tmp_path / "run", "--steps", 30, "--lr", 2e-3)
    state = run_folder.load(run)[2]
    assert weights(run)["bias"].equal(state["average/bias"])
    assert not weights(run)["bias"].equal(state["model/bias"])
    assert_learns_and_deploys(run)


@pytest.mark.parametrize(("flags", "tune"), [("", "perceptual"), ("--distortion mse", "psnr")])
def test_asymllic_fine_tunes_the_default_weights_that_suit_the_loss(data, tmp_path, flags, tune):
    run = train("asymllic", data, tmp_path / "run", "--init", "--steps", 1, *flags.split())
    before, after = weights(checkpoint.shipped("asymllic-mini", tune)), weights(run)
    assert 0 < max((before[key] - after[key]).abs().max() for key in before) < 1e-3
    assert checkpoint.load(run).settings.tune == tune
    assert main(["asymllic", "-o", str(run), "--resume"]) == 0


def test_asymllic_is_the_default_model_unless_its_start_says_otherwise(tmp_path):
    for name in "asymllic-mini", "asymllic-micro", "asymllic-nano", "asymllic", "tcm":
        checkpoint.save(models.tiny(name), tmp_path / name)
        assert _plan.recipe_for("asymllic", None, tmp_path / name) == name.replace(
            "tcm", "asymllic"
        )
    found = [_plan.recipe_for("asymllic", size, None) for size in (None, "micro", "nano", "paper")]
    assert found == ["asymllic-mini", "asymllic-micro", "asymllic-nano", "asymllic"]


def test_fine_tuning_starts_from_the_first_model_and_trains_both_decoders(data, tmp_path):
    run = train("asymllic-nano", data, tmp_path / "run", "--init", "--steps", 2)
    before, after = weights(checkpoint.shipped("asymllic-nano")), weights(run)
    assert parts(changed(before, after)) == HYPER_PATH | {"g_a", "g_s.best", "g_s.fast"}
    assert max((before[key] - after[key]).abs().max() for key in before) < 0.01


@pytest.mark.parametrize(
    "flags",
    ["--precision bf16", "--precision fp16", "--distortion ms-ssim --crop 192", "--workers 1"],
)
def test_other_ways_to_train_take_real_steps(data, tmp_path, flags):
    steps = 14 if "fp16" in flags else 3  # The loss scale takes some steps to settle.
    run = train("qarv", data, tmp_path / "run", "--steps", steps, "--lr", 1e-3, *flags.split())
    first, last = metrics(run)
    assert last["validation_loss"] < first["validation_loss"]


def test_minutes_are_split_among_the_stages(data, tmp_path):
    rows = metrics(train("asymllic-nano", data, tmp_path / "run", "--minutes", 0.02))
    assert list(dict.fromkeys(row["stage"] for row in rows)) == [
        "teacher",
        "light synthesis",
        "light prior",
    ]
    assert rows[-1]["seconds"] >= 1.2


def test_the_defaults_are_the_papers():
    tcm, qarv = RECIPES["tcm"].settings, RECIPES["qarv"].settings
    assert [learning_rate(tcm, step, step / tcm.steps) for step in (499_999, 500_001)] == [
        1e-4,
        1e-5,
    ]
    assert (tcm.batch, tcm.crop, RECIPES["mbt2018"].settings.batch) == (8, 256, 16)
    assert (qarv.lr, qarv.batch, qarv.clip, qarv.ema, qarv.steps) == (2e-4, 32, 2, 0.9999, 2e6)
    assert all(name in _EPILOG for name in RECIPES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_win_over_the_toml_file(data, tmp_path, encoding):
    (tmp_path / "a.toml").write_text(
        'steps = 1\nlr = 0.5\nclip = 3\n[model]\nnorm = "group"\n', encoding
    )
    run = train("qarv", data, tmp_path / "run", "--config", tmp_path / "a.toml", "--lr", 1e-5)
    plan = run_folder.load(run)[0]
    assert (plan.settings.lr, plan.settings.clip, plan.phases[0].settings.norm) == (
        1e-5,
        3,
        "group",
    )


@pytest.mark.parametrize(
    ("recipe", "flags", "message"),
    [
        ("asymllic", "", "needs --teacher"),
        ("qarv", "--lambda 100", "takes no lambda"),
        ("qarv", "--crop 100", "multiple of 64"),
        ("qarv", "--crop 512", "6 too small"),
        ("qarv", "--set speed=9", "no setting 'speed'"),
        ("qarv", "--minutes nan", "must be a number"),
        ("qarv", "--device cuda:7", "cannot use the device"),
        ("qarv", "--init", "no weights ship for qarv"),
    ],
)
def test_a_refusal_is_one_line_and_makes_no_folder(
    nictrain_cli, data, tmp_path, recipe, flags, message
):
    status, _, err = nictrain_cli(*arguments(recipe, data, tmp_path / "run", *flags.split()))
    assert (status, err.count("\n")) == (1, 1)
    assert message in err
    assert not (tmp_path / "run").exists()
