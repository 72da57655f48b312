import numpy as np
import pytest

import saddlepath as sp
from support import model_path, recorded

FORMS = {
    "bounds": "[mcp='mu>0'] i = phi*steady_state(i);",
    "min": "0 = min(mu, i - phi*steady_state(i));",
}


@pytest.mark.parametrize("name", ["one_regime", "two_regimes"])
def test_paths_equal_occbin(client, name):
    dynare = recorded(f"occbin_{name}")
    solution = client.model(model_path(name)).solve(method="piecewise")
    path = solution.simulate(shocks={"e": dynare["shocks"]})
    assert np.abs(dynare["path"] - dynare["linear"]).max() > 0.01
    np.testing.assert_allclose(path, dynare["path"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_of_the_constraint_equal_occbin(model_from, form):
    text = model_path("one_regime").read_text().partition("occbin_constraints")[0]
    text = text[: text.index("[name='floor'")] + FORMS[form] + text[text.index("z = 0.9") :]
    dynare, solution = recorded("occbin_one_regime"), model_from(text).solve(method="piecewise")
    np.testing.assert_allclose(
        solution.simulate(shocks={"e": dynare["shocks"]}), dynare["path"], 0, 1e-9
    )


def test_a_constraint_that_binds_at_rest(client, tmp_path):
    client.model("borrowing_limit").solve(method="piecewise").save(tmp_path / "s.npz")
    solution = client.load(tmp_path / "s.npz")
    path = solution.simulate(6000)
    assert path.b.max() < 1 + 1e-12
    assert path.mu.min() > -1e-12
    assert 0.3 < (path.mu > 1e-12).mean() < 0.9
    assert solution.binding_share["mu"] == pytest.approx((path.mu > 1e-12).mean(), abs=0.06)


def test_a_period_without_consistent_regimes_is_reported(client):
    solution = client.model("zero_lower_bound").solve(method="piecewise", parameters={"rho": 0.999})
    with pytest.warns(sp.SolutionWarning, match="no solution in period 2"):
        path = solution.simulate(shocks={"e": [0, 30, 0]})
    assert list(path.y.isna()) == [False, True, True]
