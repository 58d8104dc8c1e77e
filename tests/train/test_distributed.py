import os
import socket
import subprocess
import sys

import torch

from support.training import arguments, changed, metrics, weights

# Each rank keeps what it saw, what it wrote, and the weights that it ended with.
SPY = """
import os, sys, torch
from nictrain import _atomic, _cli
from nictrain._run.trainer import Trainer
seen, writes, step, write = [], [], Trainer.step, _atomic.write
Trainer.step = lambda self, image, *rest: seen.append((self, image)) or step(self, image, *rest)
_atomic.write = lambda *a: writes.append(1) or write(*a)
assert _cli.main(sys.argv[1:]) == 0
last = seen[-1][0]
torch.save((seen[0][1], len(writes), last.model.state_dict(), last.source.state_dict()), os.environ["RANK"])
"""


def test_two_ranks_read_different_data_end_alike_and_one_writes(data, tmp_path):
    (tmp_path / "spy.py").write_text(SPY)
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    torchrun = (
        f"-m torch.distributed.run --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port}"
    )
    flags = arguments(
        "asymllic-nano", data, "run", "--steps", 6, "--set", "shares=1,1,1", "--regularizer"
    )
    loopback = {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
    command = [sys.executable, *torchrun.split(), "spy.py", *flags]
    subprocess.run(command, cwd=tmp_path, env=os.environ | loopback, check=True, timeout=300)
    first, second = (torch.load(tmp_path / rank) for rank in "01")
    assert not first[0].equal(second[0])
    assert first[1] > 0 == second[1]
    assert changed(first[2], second[2]) == changed(first[3], second[3]) == set()
    assert changed(first[2], weights(tmp_path / "run")) == set()
    assert len({row["stage"] for row in metrics(tmp_path / "run")}) == 3
