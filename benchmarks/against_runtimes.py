"""Our networks against ONNX Runtime and OpenVINO, on the graphs that `nicexport` writes.

Each peer runs a decode's graphs in their order, on that decode's real inputs. Our times are those
of the same graphs within a whole decode.
"""

import argparse
import statistics
import time
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import nicrun
from nicexport._checks.samples import Recording
from nicrun._reports import latency
from nicrun._reports.metrics import psnr
from nicrun._system import timeline

from . import common, runtime_peers
from .runtime_peers import Run

ORT, OPENVINO, BF16 = "ONNX Runtime", "OpenVINO", "OpenVINO in bf16"
Times = dict[str, list[float]]  # For each graph, the milliseconds of each run.


def peers_of(codec: nicrun.Codec, data: bytes, threads: int) -> dict[str, dict[str, Run]]:
    """Only the synthesis, which comes last, may be in bf16: priors must agree with the coder."""
    model, runs = codec._model, defaultdict(dict)
    bundle, recorded = model.bundle, Recording(model.bundle)
    model.decoding(codec._unpack(data).header, model.decoder(None), recorded).pixels()
    for name, (*_, feed) in recorded.feeds.items():  # Any earlier calls are the probe's.
        own = bundle.manifest.graphs[name]
        graph = bundle.read(own.file)
        results = dict(zip(own.outputs, recorded.results[name][-1], strict=True))
        given = runtime_peers.at_one_size(graph, {**feed, **results}), feed, results, threads
        runs[ORT][name] = runtime_peers.by_onnx_runtime(*given)
        runs[OPENVINO][name] = runtime_peers.by_openvino(*given, "f32")
    if runtime_peers.HAS_BF16:
        runs[BF16][name] = runtime_peers.by_openvino(*given, "bf16")
    return runs


def run_ours(codec: nicrun.Codec, data: bytes, times: Times) -> None:
    with timeline.recording() as steps:
        codec.decode(data)
    for graph, seconds in steps:
        times[graph].append(1000 * seconds)


def run_peer(runs: Mapping[str, Run], times: Times) -> None:
    for graph, run in runs.items():
        start = time.perf_counter()
        run()
        times[graph].append(1000 * (time.perf_counter() - start))


def compare(bundle: Path, threads: int) -> None:
    codec, pixels = nicrun.Codec(bundle, "cpu", threads=threads), common.picture()
    data = codec.encode(pixels, 50 if codec._model.bundle.manifest.rate else None, lossless=False)
    peers = peers_of(codec, data, threads)
    times = {who: defaultdict(list) for who in ("ours", *peers)}
    tasks = {who: partial(run_peer, runs, times[who]) for who, runs in peers.items()}
    tasks["ours"] = partial(run_ours, codec, data, times["ours"])
    latency.interleaved(tasks, None, seconds=10)
    ms = {who: {k: statistics.median(x) for k, x in each.items()} for who, each in times.items()}
    *priors, synthesis = graphs = list(peers[ORT])
    ours = {graph: ms["ours"].get(graph, 0) for graph in graphs}  # The last two may run as one.
    best = {graph: min(ms[ORT][graph], ms[OPENVINO][graph]) for graph in graphs}
    cells = [
        " + ".join(f"{sum(each.get(k, 0) for k in part):.1f}" for part in (priors, [synthesis]))
        for each in (ours, ms[ORT], ms[OPENVINO])
    ]
    cells.append(f"{sum(best.values()) / sum(ours.values()):.2f}")
    if BF16 in peers:
        exact, rough = (peers[who][synthesis]()[0] for who in (OPENVINO, BF16))
        best[synthesis] = min(best[synthesis], ms[BF16][synthesis])
        loss = psnr(pixels, exact) - psnr(pixels, rough)
        cells += [
            f"{ms[BF16][synthesis]:.1f}",
            f"{loss:.2f} dB; {psnr(exact, rough):.0f} dB from FP32, and ours "
            f"{psnr(exact, codec.decode(data)):.0f}",
            f"{sum(best.values()) / sum(ours.values()):.2f}",
        ]
    lost = [f"{k} ({ours[k] / best[k]:.2f})" for k in graphs if ours[k] > best[k]]
    common.row(bundle.name, *cells, ", ".join(lost) or "none")


def main(bundles: list[Path], threads: int) -> None:
    print(f"{runtime_peers.VERSIONS}, on {threads} thread(s). Times are priors + synthesis, in ms.")
    in_bf16 = ["its synthesis in bf16", "the loss", "times as fast, with that"]
    columns = ["ours", ORT, OPENVINO, "times as fast as the best for each graph"]
    common.heading("model", *columns, *in_bf16 * runtime_peers.HAS_BF16, "where a peer is faster")
    for bundle in bundles:
        compare(bundle, threads)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundles", nargs="+", type=Path, help="with no wavefront")
    parser.add_argument("--threads", type=int, default=1)
    main(**vars(parser.parse_args()))
