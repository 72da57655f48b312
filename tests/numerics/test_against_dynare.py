"""Dynare 5.3's answers, as scripts/record_dynare.py recorded them."""

import numpy as np
import pandas as pd
import pytest

from support import model_path, recorded

pytestmark = pytest.mark.optimised

MODELS = [
    "interbank_default",
    "awkward_timing",
    "irreversible_investment",
    "sudden_stop",
    "zero_lower_bound",
]
DYNARE_VERDICTS = {0: "ok", 3: "no_stable_solution", 4: "indeterminate", 5: "indeterminate"}


def assert_same_path(ours, theirs, steady_state):
    """To 1e-8 of how far each variable moves, not of its level."""
    size = np.abs(theirs - steady_state).max(0)
    allowed = 1e-8 * size + 1e-13 * np.maximum(np.abs(steady_state), 1)
    assert (np.abs(ours.to_numpy() - theirs) / allowed).max() < 1


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("name", MODELS)
def test_paths_and_moments(client, name, order):
    dynare = {k[:-2]: v for k, v in recorded(f"paths_{name}").items() if k.endswith(str(order))}
    model = client.model(model_path(name))
    solution = model.solve(order=order)
    rest = dynare["steady_state"]
    shocks = pd.DataFrame(dynare["shocks"].reshape(-1, len(model.shocks)), columns=model.shocks)
    initial = dict(zip(model.variables, dynare["initial"], strict=True))

    np.testing.assert_allclose(solution.steady_state, rest, rtol=1e-10, atol=1e-13)
    assert_same_path(solution.simulate(shocks=shocks), dynare["pruned"], rest)
    assert_same_path(solution.simulate(shocks=shocks, pruning=False), dynare["unpruned"], rest)
    assert_same_path(
        solution.simulate(shocks=shocks, initial=initial), dynare["from_initial"], rest
    )
    if "variance" in dynare:
        moments = solution.moments()
        np.testing.assert_allclose(moments["mean"], dynare["mean"], rtol=1e-8, atol=1e-12)
        np.testing.assert_allclose(moments["variance"], dynare["variance"], rtol=1e-7, atol=1e-18)


@pytest.mark.parametrize("name", ["interbank_default", "new_keynesian"])
def test_verdicts(client, name):
    dynare = recorded(f"verdicts_{name}")
    draws = pd.DataFrame(dynare["draws"], columns=dynare["names"])
    results = list(client.model(model_path(name)).solve_many(draws, order=1, outputs=[]))

    expected = [DYNARE_VERDICTS[code] for code in dynare["info"]]
    assert set(expected) == set(DYNARE_VERDICTS.values())
    assert [result.status for result in results] == expected
    assert all(result.message for result in results if not result.ok)
