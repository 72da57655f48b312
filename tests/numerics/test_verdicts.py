"""A verdict does not depend on how a model is written, and a failure has its true cause."""

import re

import numpy as np
import pytest

import saddlepath as sp

ASSETS = """var m R Rk excess mu z; varexo e; model;
    m = 0.99*exp(z(-1) - z); 1 = m(+1)*R; excess = Rk - R(-1); mu = 0;
    Rk = 1/0.99 + z - z(-1); z = 0.9*z(-1) + e;
    end; initval; m = 0.99; R = 1.01; Rk = 1.01; end; shocks; var e; stderr 0.02; end;"""
FORMS = ["m(+1)*Rk(+1) = m(+1)*R + mu", "m(+1)*(Rk(+1) - R) = mu", "m(+1)*excess(+1) = mu"]


def test_an_error_is_the_same_in_every_form_of_its_equation(model_from):
    """The linear rule leaves out a risk premium, whose size is known to be below 1e-3."""
    errors = []
    for form in FORMS:
        model = model_from(ASSETS.replace("mu = 0;", f"[name='asset'] {form};"))
        errors.append(model.solve().accuracy.mean_log10["asset"])
    assert -5 < errors[0] < -3
    np.testing.assert_allclose(errors, errors[0], atol=0.02)


def test_a_steep_cost_of_adjustment_does_not_hide_an_error(model_from):
    """The linear rule misses the cost, 50*z^2, whose mean is 0.005 of output."""
    model = model_from("""var c pie z; varexo e; model; [name='resources'] c = 1 - 50*(pie - 1)^2;
        pie = 1 + z; z = e; end; initval; c = 1; pie = 1; end; shocks; var e = 1e-4; end;""")
    assert 10 ** model.solve().accuracy.mean_log10["resources"] == pytest.approx(0.005, rel=0.1)


def failure(model, **options):
    with pytest.raises(sp.SolveError) as caught:
        model.solve("global", **options)
    assert not re.search(r"e[+-]\d+%", str(caught.value))
    return str(caught.value)


SUBSISTENCE = """var c v z; varexo e; model;
    [name='budget'] c = 1 + z - 0.75; v = 1/sqrt(c) + 0.5*v(+1); z = 0.5*z(-1) + e; end;
    initval; c = 0.25; v = 4; end; shocks; var e; stderr 0.08; end;"""


def test_no_equilibrium_comes_with_evidence_and_a_remedy_that_works(model_from):
    """Income falls below a fixed need in 0.3% of periods."""
    model = model_from(SUBSISTENCE)
    message = failure(model)
    evidence = r"state z = -0\.\d+, the shock e = -0\.\d+ .*'budget' .* c stays positive.* of \d"
    assert re.search(evidence, message), message
    assert re.search("no equilibrium may exist.*discretize=5", message)
    assert model.solve("global", discretize=5).simulate(1000).c.min() > 0


def test_a_condition_that_fails_through_the_expectations_is_named(model_from):
    """The need now depends on tomorrow, so only the fitted expectations show where c runs out."""
    model = model_from(SUBSISTENCE.replace("- 0.75", "- 0.75*exp(z(+1)/100)"))
    message = failure(model, approximation="smolyak")
    assert re.search(r"followed up to \d+% of the shock e = -0\.\d+ .* c reaches zero", message)
    assert "an equilibrium may still exist" in message


def test_a_small_shock_that_ends_the_solution_is_named(model_from):
    """With no inflation expected, the floor contradicts Fisher's equation once e < -0.01."""
    model = model_from("""var i pie; varexo e; model; i = max(0, 0.01 + e + 2*pie);
        i = 0.01 + e + pie(+1); end; initval; i = 0.01; end; shocks; var e; stderr 0.1; end;""")
    found = re.search(r"up to (\d+)% of the shock e = (-0\.\d+) ", failure(model))
    assert float(found[1]) / 100 * float(found[2]) == pytest.approx(-0.01, abs=0.002)


def test_a_deflationary_spiral_is_told_from_a_poor_fit(model_from):
    """At the floor each expected fall causes a larger one: the root is 1.36, against 1/0.9."""
    model = model_from("""var y pie i d; varexo e; model; y = y(+1) - (i - pie(+1) - d);
        pie = 0.99*pie(+1) + 0.1*y; [name='floor'] i = max(-0.01, 3*pie + y); d = 0.9*d(-1) + e;
        end; shocks; var e; stderr 0.003; end;""")
    assert re.search(r"run away.* d = -0\.0\d+, where 'floor' binds.*may exist", failure(model))


def test_a_shock_in_per_cent_is_pointed_out(model_from):
    model = model_from(SUBSISTENCE.replace("1 + z", "exp(z)").replace("0.08", "0.66"))
    assert re.search(r"looks like per cent: 'e' \(0\.66\).* 0\.0066", failure(model))


def test_a_failure_without_evidence_does_not_blame_the_model(client):
    message = failure(client.model("growth"), time_budget=1e-3)
    assert "Allow more time" in message
    assert "equilibrium" not in message


@pytest.mark.filterwarnings("ignore:a unit root", "ignore:logged is undefined")
def test_what_is_only_reported_neither_is_a_state_nor_stops_the_economy(model_from):
    model = model_from("""var v z level growth logged; varexo e; model;
        v = exp(z) + 0.5*v(+1); z = 0.5*z(-1) + e; level = level(-1) + z;
        growth = level - level(-1); logged = log(0.2 + z); end;
        initval; v = 2; logged = log(0.2); end; shocks; var e; stderr 0.1; end;""")
    with pytest.warns(sp.SolutionWarning, match="'logged' is undefined in [345]"):
        solution = model.solve("global")
    path, moments = solution.simulate(500), solution.moments()
    assert path.logged.isna().equals(path.z < -0.2)
    np.testing.assert_allclose(path.level, path.z.cumsum(), atol=1e-12)
    assert moments["std"].isna().tolist() == [False, False, True, False, True]


def test_a_stock_that_must_not_explode_is_a_state(model_from):
    """Nothing else mentions debt, yet it determines the price: p = b(-1)/(discounted surpluses)."""
    model = model_from("""var pie b z; varexo e; model; pie(+1) = 0.5*pie;
        b = 1.05*b(-1) - pie - z; z = 0.5*z(-1) + e; end; shocks; var e; stderr 0.01; end;""")
    exact = model.solve().simulate(100)
    np.testing.assert_allclose(model.solve("global").simulate(100), exact, atol=1e-7)
