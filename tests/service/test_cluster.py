"""A real Dask scheduler and two worker processes, on loopback."""

import asyncio
import itertools
import json
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

import saddlepath as sp
from saddlepath import aio
from support import running_server

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    file = tmp_path_factory.mktemp("dask") / "scheduler.json"
    with ExitStack() as stack:

        def start(program, *flags):
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOOPBACK, *flags]
            process = stack.enter_context(subprocess.Popen([*command, "--scheduler-file", file]))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        eventually(lambda: file.exists() and file.read_text().endswith("}"))
        flags = ["--scheduler", json.loads(file.read_text())["address"]]
        _, address = stack.enter_context(running_server(flags=flags))
        client = stack.enter_context(sp.connect(address))
        eventually(lambda: client.server_info()["workers"] == 2)
        yield client, workers


def test_a_batch_outlives_a_worker_and_has_the_bits_of_one_machine(cluster, client):
    remote, workers = cluster
    draws, options = client.model("growth").sample_prior(8000), {"order": 1, "outputs": ["irf"]}
    stream = remote.model("growth").solve_many(draws, **options)
    results = list(itertools.islice(stream, 1))
    workers[0].kill()
    results += stream
    expected = list(client.model("growth").solve_many(draws, **options))
    assert [result.index for result in results] == list(range(8000))
    np.testing.assert_array_equal(
        *([x.arrays()["irf"].values for x in side] for side in (results, expected))
    )
    eventually(lambda: remote.server_info()["workers"] == 1)
    assert remote.server_info()["on_cluster"]


def test_a_long_solve_reports_progress_lets_small_requests_by_and_is_cancelled(cluster):
    remote, workers = cluster

    async def work():
        model, begun = await aio.Client(remote).model("growth"), asyncio.Event()
        options = {"method": "global", "start": False, "progress": lambda _: begun.set()}

        async def batch():
            return [x async for x in model.solve_many(itertools.repeat({}), outputs=[], **options)]

        task = asyncio.create_task(batch())
        await asyncio.wait_for(begun.wait(), 300)
        assert (await model.solve(order=1, parameters={"alpha": 0.5})).steady_state.k == (
            pytest.approx(0.48**2)
        )
        assert is_computing()
        task.cancel()
        await asyncio.sleep(0)

    def is_computing():
        try:
            for _ in range(20):
                for child in psutil.Process(workers[1].pid).children():
                    if any(psutil.Process(x.id).status() == "running" for x in child.threads()):
                        return True
                time.sleep(0.01)
        except psutil.NoSuchProcess:  # a thread has just ended
            return True
        return False

    asyncio.run(work())
    eventually(lambda: not is_computing(), 15)
