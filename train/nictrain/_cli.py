"""The `nictrain` command. PyTorch is imported only once the arguments are known to be right."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from ._errors import NicTrainError

_EPILOG = """recipes:
  asymllic        the default model, asymllic-mini: trained for PSNR, and then for the eye
  asymllic-micro  the second shipped model: teacher, light synthesis, light prior,
                  then tuning for PSNR and for the eye
  asymllic-nano   the first shipped model: teacher, light synthesis, light prior
  tcm             TCM, as AsymLLIC's teacher
  asymllic --teacher TCM
                  AsymLLIC's two stages at the paper's size
  qarv            QARV, variable rate
  mbt2018-mean, mbt2018, cheng2020-attn
                  the regularizer's baselines (needs the [compressai] extra)
  dcvc-rt         DCVC-RT's intra codec
  end-to-end      your own --model, by its own forward
  light-synthesis a fast decoder for your own --model, with all else frozen

examples:
  nictrain asymllic --data photos/ -o runs/mine --minutes 60
  nictrain asymllic -o runs/mine --resume
  nictrain asymllic --data scans/ -o runs/scans --init --minutes 10
  nictrain asymllic --data imagenet/ -o runs/light --teacher tcm.pth.tar --lambda 0.013
  nictrain --model my_models:MyCodec --data photos/ -o runs/own --set model.N=128
  nictrain light-synthesis --model my_models:MyCodec --init best.pth.tar --data photos/ -o runs/fast
  torchrun --nproc-per-node 2 -m nictrain qarv --data coco/ -o runs/qarv --batch 16"""


class _Once(argparse.Action):
    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        value: object,
        option: str | None = None,
    ) -> None:
        if getattr(namespace, self.dest) is not self.default:
            parser.error(f"{option} is given twice, and takes one value")
        setattr(namespace, self.dest, value)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "nictrain",
        description="Train a learned image codec. Each recipe's defaults are its paper's.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.register("action", None, _Once)
    add = parser.add_argument
    add("--version", action="version", version=f"nictrain {version('nic-toolkit')}")
    add("recipe", nargs="?", metavar="RECIPE", help="(default with --model: end-to-end)")
    add("--model", metavar="NAME", help="your own: module:Class, file.py:Class, or CompressAI's")
    add("--data", type=Path, metavar="FOLDER", help="a tree of images; a few are held out")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="the run's folder")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--resume", action="store_true", help="go on with the run in DIR, or start it")
    add("-f", "--force", action="store_true", help="start again, replacing the run in DIR")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--minutes", type=float, metavar="M", help="the whole run's training time")
    add("--steps", type=int, metavar="N", help="the whole run's steps")
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--init",
        nargs="?",
        const="shipped",
        metavar="CHECKPOINT",
        help="fine-tune these weights (with no value, the shipped ones)",
    )
    add("--teacher", type=Path, metavar="CHECKPOINT", help="run only the stages after the teacher")

    add = parser.add_argument_group("settings (docs/training.md lists them all)").add_argument
    add("--size", help="one of the model's sizes, as nicexport --list shows")
    add("--levels", metavar="NAME=VALUES", help="the argument that sets --model's rate: s=0..7")
    add("--lambda", type=float, dest="lmbda", metavar="L", help="a fixed-rate model's trade-off")
    add("--lr", type=float, help="the learning rate")
    add("--batch", type=int, metavar="N", help="crops in a step, on each process")
    add("--crop", type=int, metavar="PIXELS", help="the side of a crop")
    add("--seed", type=int, metavar="N")
    add("--distortion", choices=("mse", "ms-ssim", "perceptual"))
    add("--precision", choices=("fp32", "bf16", "fp16"), help="likelihoods stay in FP32")
    add(
        "--regularizer",
        nargs="?",
        type=float,
        const=True,
        metavar="ALPHA",
        help="add the information-theoretic regularizer",
    )
    add("--config", type=Path, metavar="FILE", help="settings in TOML; flags take precedence")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any setting, or model.NAME",
    )

    add = parser.add_argument_group("machine").add_argument
    add("--device", default="auto", help="cpu, cuda, cuda:1, mps (default: a GPU if there is one)")
    add("--threads", type=int, metavar="N", help="CPU threads")
    add("--compile", action="store_true", help="quicker steps, after minutes of torch.compile")
    add("--workers", type=int, metavar="N", help="processes that read images (default: 4 on a GPU)")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    args.recipe = args.recipe or (args.model and "end-to-end")
    if not args.recipe:
        parser.error("give a RECIPE, or --model for your own")
    if bool(args.model) != (args.recipe in ("end-to-end", "light-synthesis")):
        parser.error(
            "--model goes with the recipes end-to-end and light-synthesis, and they with it"
        )
    if args.model and (args.size or args.teacher or args.init == "shipped"):
        parser.error("--model takes no --size or --teacher, and its --init needs a checkpoint")
    if not (args.data or args.resume):
        parser.error("a new run needs --data FOLDER")
    if (args.threads is not None and args.threads < 1) or (args.workers or 0) < 0:
        parser.error("--threads must be 1 or more, and --workers 0 or more")
    try:
        from ._recipes.table import RECIPES
        from ._run import launch

        if args.recipe not in RECIPES:
            parser.error(f"there is no recipe {args.recipe!r}; there are: {', '.join(RECIPES)}")
        stopped_by = launch.launch(args)
    except ModuleNotFoundError as error:
        print(
            f"nictrain: {error}; install the [train] extra: pip install '.[train]'", file=sys.stderr
        )
        return 1
    except (NicTrainError, OSError) as error:
        print(f"nictrain: {str(error).strip().splitlines()[-1]}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 128 + stopped_by if stopped_by else 0
