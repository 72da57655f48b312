"""The piecewise method where the regimes are too many to list."""

import numpy as np
import pandas as pd
import pytest

from support import recorded

# Each country is the model of `one_regime.mod`, and one equation holds twenty more switches.
COUNTRIES = """
@#for j in 1:20
var c@{j} k@{j} i@{j} mu@{j} z@{j}; varexo e@{j};
@#endfor
var booms; parameters alpha beta delta phi; alpha = 0.33; beta = 0.96; delta = 0.1; phi = 0.975;
model;
@#for j in 1:20
  c@{j}^(-2) - mu@{j} = beta*(c@{j}(+1)^(-2)*(alpha*exp(z@{j}(+1))*k@{j}^(alpha-1) + 1 - delta)
    - (1-delta)*mu@{j}(+1));
  c@{j} + i@{j} = exp(z@{j})*k@{j}(-1)^alpha; k@{j} = (1-delta)*k@{j}(-1) + i@{j};
  [mcp='mu@{j}>0'] i@{j} = phi*steady_state(i@{j}); z@{j} = 0.9*z@{j}(-1) + e@{j};
@#endfor
  booms = 0
@#for j in 1:20
    + max(z@{j} - 0.01, 0)
@#endfor
  ;
end;
steady_state_model; booms = 0;
@#for j in 1:20
  z@{j} = 0; mu@{j} = 0; k@{j} = (alpha/(1/beta - 1 + delta))^(1/(1-alpha));
  i@{j} = delta*k@{j}; c@{j} = k@{j}^alpha - i@{j};
@#endfor
end;
"""


def test_twenty_countries_each_follow_occbin(model_from):
    dynare, solution = recorded("occbin_one_regime"), model_from(COUNTRIES).solve("piecewise")
    shocks = pd.Series(dynare["shocks"])
    path = solution.simulate(shocks={f"e{j}": shocks.shift(j, fill_value=0) for j in range(1, 21)})
    for j in range(1, 21):
        country = path[[f"{name}{j}" for name in ("c", "k", "i", "mu", "z")]]
        np.testing.assert_allclose(country[j:], dynare["path"][:-j], rtol=0, atol=1e-9)
    booms = (path.filter(regex=r"^z\d") - 0.01).clip(lower=0).sum(axis=1)
    np.testing.assert_allclose(path.booms, booms, atol=1e-12)
    assert booms.max() > 0.01
    assert (path.filter(like="mu") > 1e-9).sum(axis=1).max() > 5


def test_kinks_at_the_steady_state_and_switches_within_switches(model_from):
    model = model_from("""var y a b c d; varexo e; model; y = 0.5*y(-1) + e;
        a = max(y, 0); b = min(0, y) + 0.5*b(+1); c = max(-0.1, min(2*y, 0.3));
        d = (1 + max(y, -0.2))*(2 + min(y, 0.2)); end;""")
    path = model.solve("piecewise").simulate(shocks={"e": [0.4, 0, 0, -0.5, 0, 0, 0]})
    y = path.y
    np.testing.assert_allclose(path.a, y.clip(lower=0), atol=1e-10)
    np.testing.assert_allclose(path.b, y.clip(upper=0) / 0.75, atol=1e-10)
    np.testing.assert_allclose(path.c, (2 * y).clip(-0.1, 0.3), atol=1e-10)
    assert path.d[[1, 3, 4]].tolist() == pytest.approx([2.2 * 1.4, 2.3, 0.8 * (2 + y[4])])
