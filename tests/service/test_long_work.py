"""Work that takes long: it is shown, it can be stopped, and it outlives its server."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import saddlepath as sp
from support import model_path, running_server

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

ENDLESS = {"method": "global", "tolerance": 1e-13}  # every refinement is tried
QUICK = {"method": "global", "tolerance": 1e-2}


@pytest.fixture(scope="module")
def server():
    with (
        running_server(SADDLEPATH_WORKERS="1") as (process, address),
        sp.connect(address) as client,
    ):
        yield process, client


def is_computing(server):
    """Whether a thread of a worker wants a core; a busy machine cannot hide that."""
    for _ in range(20):
        try:
            lists = Path(f"/proc/{server.pid}/task").glob("*/children")
            for worker in " ".join(path.read_text() for path in lists).split():
                if any(") R" in x.read_text() for x in Path(f"/proc/{worker}/task").glob("*/stat")):
                    return True
        except OSError:  # a thread has just ended
            return True
        time.sleep(0.01)
    return False


def stops_soon(server):
    deadline = time.monotonic() + 7
    while is_computing(server) and time.monotonic() < deadline:
        time.sleep(0.1)
    return not is_computing(server)


@contextmanager
def ctrl_c_after(seconds):
    usual = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)


@pytest.fixture
def run(server, tmp_path):
    def command(line):
        arguments = [sys.executable, "-m", "saddlepath", *line.split()]
        terminal = {"SADDLEPATH_SERVER": server[1].address, "TERM": "xterm", "COLUMNS": "200"}
        terminal |= {} if "--json" in line else {"FORCE_COLOR": "1", "TTY_INTERACTIVE": "1"}
        done = subprocess.run(
            arguments, cwd=tmp_path, env=os.environ | terminal, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done

    return command


def test_a_batch_begins_from_its_settings_or_from_a_file(server, run, tmp_path):
    base = server[1].model("growth").solve(parameters={"alpha": 0.4}, **QUICK)
    base.save(tmp_path / "s.npz")
    (tmp_path / "d.csv").write_text("rho\n0.85\n")
    flags = (
        "growth --method global --tolerance 1e-2 --set alpha=0.4 --outputs accuracy --draws d.csv"
    )
    assert "base: " in run(f"batch {flags} --out base.csv").stderr
    assert "base: " not in run(f"batch {flags} --start s.npz --out given.csv").stderr
    assert (tmp_path / "base.csv").read_text() == (tmp_path / "given.csv").read_text()


def test_solve_names_its_approximation(run):
    flags = "--method global --tolerance 1e-2 --approximation splines --time-budget 600"
    answer = json.loads(run(f"solve growth {flags} --json").stdout)
    assert (answer["approximation"], type(answer["diagnostics"])) == ("splines", dict)


def test_compare_prints_and_writes_every_method(run, tmp_path):
    line = "compare growth --methods order1,global --tolerance 1e-2 --state k --json --out o"
    answer = json.loads(run(line).stdout)
    assert answer["std"]["z"]["order1"] == pytest.approx(0.02 / 0.19**0.5)
    assert answer["summary"]["global"]["status"] == "ok"
    policy = pd.read_csv(tmp_path / "o/policy_k.csv", header=[0, 1], index_col=0)["global"]
    assert policy.k.tolist() == pytest.approx(0.36 * 0.96 * policy.index**0.36, rel=1e-3)
    assert {x.name for x in tmp_path.glob("o/*.png")} == {
        "irf_e.png",
        "policy_e.png",
        "policy_k.png",
    }


def test_a_callback_that_raises_stops_the_work(server):
    process, client = server
    stream = client.model("growth").solve_many(
        [{}] * 1000, outputs=[], start=False, progress=lambda _: 1 / 0, **QUICK
    )
    with pytest.raises(ZeroDivisionError) as kept:  # its traceback holds the call's frames
        next(stream)
    assert stops_soon(process), kept


def test_ctrl_c_and_leaving_the_loop_stop_work_that_is_under_way():
    """One worker is in a long solve, and the other in a simulation that has no checkpoint."""
    with (
        running_server(SADDLEPATH_WORKERS="2") as (process, address),
        sp.connect(address) as client,
    ):
        solution = client.model("borrowing_limit").solve("piecewise")
        model = client.model(model_path("two_countries"))
        for _ in model.solve_many([{"nothing": 1}, {}], start=False, **ENDLESS):
            with pytest.raises(KeyboardInterrupt), ctrl_c_after(1):
                solution.spells(100_000_000)
            assert is_computing(process)
            break
        assert stops_soon(process)
        assert solution.stochastic_steady_state.b == pytest.approx(1)  # the server goes on


def test_the_start_is_sent_again_to_a_new_server(server):
    """The last test here: it ends the shared server."""
    process, client = server
    events, draws = [], [{"rho": 0.85}] * 3
    stream = client.model("growth").solve_many(
        draws, outputs=["accuracy"], progress=events.append, **QUICK
    )
    first = next(stream)
    process.kill()
    process.wait()
    with running_server(client.address, SADDLEPATH_WORKERS="1"):
        assert [first.accuracy.equals(later.accuracy) for later in stream] == [True, True]
    indexes = [event.index for event in events if event.index is not None]
    assert indexes == sorted(indexes)
    assert indexes[-1] == 2
