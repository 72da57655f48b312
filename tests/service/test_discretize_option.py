"""The way of the option `discretize` to the server's plan, and into files."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import saddlepath as sp
from saddlepath import description, solves
from saddlepath.cli import app
from saddlepath.options import Options
from saddlepath.transport.draws import Block
from saddlepath.transport.streaming import Group
from saddlepath_proto.codec import Labelled
from saddlepath_proto.v1 import solver_pb2 as pb
from saddlepath_server.planning.catalog import Catalog
from saddlepath_server.planning.requests import plan_for
from saddlepath_server.refusals import BadRequest
from support import TESTS

STORED = TESTS / "data" / "stored"


@pytest.fixture
def sent(monkeypatch):
    """The value in each setup. The server gets none, and so answers as an old one would."""
    values, setup = [], description.setup_for

    def recording(*arguments):
        made = setup(*arguments)
        values.append(made.discretize)
        made.ClearField("discretize")
        return made

    monkeypatch.setattr(description, "setup_for", recording)
    return values


def test_the_server_plans_only_valid_values():
    catalog = Catalog()
    entry = catalog.get(catalog.load(pb.LoadModelRequest(bundled_name="growth")).id)
    for method in ("perturbation", "piecewise", "global"):
        for points in (None, 2, 25):
            setup = Options(method, None, discretize=points).setup(entry.model.id, [])
            assert plan_for(setup, entry).options.discretize == points
    for points in (-1, 1, 26):
        with pytest.raises(BadRequest, match="discretize must be from 2 to 25"):
            plan_for(pb.Setup(discretize=points), entry)


@pytest.mark.parametrize("points", [0, 26, 2.5, "5", True])
def test_the_client_refuses_bad_values(client, points):
    with pytest.raises(sp.RequestError, match="discretize must be"):
        client.model("growth").solve_many([{}], discretize=points)


def test_a_stored_solution_sends_it_again(client, sent, tmp_path):
    client.model("growth").solve(order=1, discretize=5).save(tmp_path / "s.npz")
    client.load(tmp_path / "s.npz").simulate(3)
    assert sent == [5, 5]


def test_a_start_must_have_the_same_value(client):
    plain = client.load(STORED / "solution_2_splines.npz")
    options = replace(plain._stored.options, discretize=5)
    chained = sp.Solution(plain.model, replace(plain._stored, options=options))
    for start, had, asked in [(plain, None, 5), (chained, 5, None), (chained, 5, 7)]:
        with pytest.raises(sp.RequestError, match=f"discretize={had}, .* discretize={asked};"):
            plain.model.solve("global", start=start, discretize=asked)
    plain.model.solve_many([{}], "global", start=chained, discretize=5).close()


def test_a_server_without_the_capability_is_not_asked(client, sent):
    model = client.model("growth")
    solution = model.solve(order=1, discretize=5)
    model._description.ClearField("capabilities")
    for ask in (lambda: model.solve_many([{}], "global", discretize=5), solution.simulate):
        with pytest.raises(sp.ServerError, match="too old for the option discretize"):
            ask()
    assert model.solve(order=1).status == "ok"


@pytest.mark.parametrize("name", ["curved", "divisor"])
def test_a_server_that_would_misread_a_solution_is_not_asked(client, name):
    solution = client.load(STORED / f"solution_3_{name}.npz")
    assert "solutions_3" in solution.model._description.capabilities
    solution.model._description.ClearField("capabilities")
    with pytest.raises(sp.ServerError, match="too old for this solution's format"):
        solution.simulate()


def test_a_global_solution_must_show_that_it_was_honoured(client, monkeypatch):
    old = client.load(STORED / "solution_2_splines.npz")
    arrays = {f"solution/0/{name}": array for name, array in old._stored.arrays.items()}

    def old_server(*_):
        yield Group(0, Block((), np.zeros((1, 0))), 0, [pb.Verdict(status=pb.STATUS_OK)], arrays)

    monkeypatch.setattr(solves, "solve_batch", old_server)
    with pytest.raises(sp.ServerError, match="ignored the option discretize"):
        old.model.solve("global", discretize=5)
    arrays["solution/0/discretize"] = Labelled(np.array(5))
    assert old.model.solve("global", discretize=5).status == "ok"


def test_the_commands_pass_it_on_and_a_batch_records_it(client, sent, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SADDLEPATH_TOKEN", client._connection.metadata[0][1].split()[1])

    def run(line):
        sent.clear()
        CliRunner().invoke(app, [*line.split(), "--server", client.address], catch_exceptions=False)
        return set(sent)

    batch = "batch growth --prior 1 --order 1 --outputs steady_state"
    assert run("solve growth --order 1 --discretize 3") == {3}
    assert run("compare growth --methods order1 --discretize 4") == {4}
    assert run(f"{batch} --out a.csv --discretize 5") == {5}
    assert run(f"{batch} --out b.csv") == {0}
    assert json.loads((tmp_path / "a.csv.json").read_text())["discretize"] == 5
    assert "discretize" not in json.loads((tmp_path / "b.csv.json").read_text())
