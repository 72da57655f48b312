"""Closed forms, and models at the edges of what the kernels handle."""

import numpy as np
import pytest

import saddlepath as sp
from saddlepath_models import library
from support import model_path


def test_third_order_moments_of_a_cubic(model_from):
    """x is a discounted sum of cubes of an AR(1); Hermite's expansion gives its variance."""
    model = model_from("""var z x; varexo e;
        model; z = 0.6*z(-1) + e; x = 0.5*x(-1) + z^3 + z^2; end;
        shocks; var e = 0.64; end;""")
    lags = np.abs(np.subtract.outer(np.arange(80), np.arange(80)))
    weights, r = 0.5 ** np.arange(80), 0.6**lags
    moments = model.solve(order=3).moments()
    assert moments.loc["x", "mean"] == pytest.approx(2)
    assert moments.loc["x", "variance"] == pytest.approx(
        weights @ (9 * r + 2 * r**2 + 6 * r**3) @ weights
    )
    assert moments.attrs["method"] == "exact"


def test_third_order_moments_match_a_long_simulation(client):
    """Dynare cannot give these: the model has too many states."""
    sizes = {"e_a": 0.1, "e_v": 0.25, "e_t": 0.1}
    model = client.model(model_path("awkward_timing"))
    solution, below = (model.solve(order=order, parameters=sizes) for order in (3, 2))
    batches = solution.simulate(200_000).groupby(lambda period: period % 200_000 // 2000)
    exact = solution.moments()
    squares = batches.apply(lambda path: ((path - exact["mean"]) ** 2).mean())
    assert (np.abs(squares.mean() - exact.variance) < 4 * squares.sem()).all()
    assert (np.abs(squares.mean() - below.moments().variance) > 8 * squares.sem()).any()


@pytest.mark.parametrize(
    ("equations", "expected"),
    {
        "x = 0.5*x(+1) + y; y = exp(e) - 1;": [0.1 + 0.005 + 0.001 / 6 + 0.005, 0.005],  # no lag
        "x = 0.5*x(-1) + x(-1)^2 + y; y = e;": [0.1, 0.06],  # no lead
        "x = 0.5*x(-1) + e; y = x(-1) + 0*x;": [0.1, 0.05],
        "x = 0.5*x(-1) + e; y = 0.3*y(-1) + x(-1);": [0.1, 0.05],  # nothing but processes
    }.items(),
)
def test_degenerate_structures(model_from, equations, expected):
    model = model_from(f"var x y; varexo e; model; {equations} end; shocks; var e = 0.01; end;")
    solution = model.solve(order=3)
    assert list(solution.simulate(shocks={"e": [0.1, 0]}).x) == pytest.approx(expected)
    assert solution.moments().notna().all(axis=None)


def test_a_model_without_shocks(model_from):
    solution = model_from("var x; model; x = sqrt(x(-1)); end; initval; x = 2; end;").solve(order=2)
    assert list(solution.simulate(2, initial={"x": 1.2}).x) == pytest.approx([1.095, 1.04625])
    assert solution.moments().loc["x", "std"] == 0


@pytest.mark.parametrize("order", [1, 3])
def test_a_unit_root_blanks_only_the_moments_that_do_not_exist(model_from, order):
    model = model_from("""var level growth; varexo e;
        model; growth = 0.5*growth(-1) + e; level = level(-1)*exp(growth); end;
        initval; level = 3; end; shocks; var e = 0.75; end;""")
    solution = model.solve(order=order)
    with pytest.warns(sp.SolutionWarning, match="leaves level without moments"):
        std = solution.moments()["std"]
    assert np.isnan(std.level)
    assert std.growth == pytest.approx(1)
    assert solution.steady_state.level == 3


def test_units_do_not_matter(client, model_from):
    text = library.text("growth").replace("exp(z)*", "1e6^(1-alpha)*exp(z)*")
    text = text.replace("k = (alpha", "k = 1e6*(alpha").replace("y = k^", "y = 1e6^(1-alpha)*k^")
    large, usual = (x.solve(order=3) for x in (model_from(text), client.model("growth")))
    np.testing.assert_allclose(large.simulate(50).k / 1e6, usual.simulate(50).k, rtol=1e-11)
    assert large.moments()["std"].c / 1e6 == pytest.approx(usual.moments()["std"].c, rel=1e-10)


def test_perfectly_correlated_and_impossible_shocks(model_from):
    model = model_from("""var x; varexo a b; model; x = a + b; end;
        shocks; var a = 1; var b = 4; corr a, b = -1; end;""")
    draws = [{}, {"corr b,a": 0.25}, {"a": 0}, {"corr a,b": 1.1}, {"b": -1}]
    results = list(model.solve_many(draws))
    assert [r.moments["variance"].x for r in results[:3]] == pytest.approx([1, 6, 4])
    assert [r.status for r in results[3:]] == ["invalid_parameters"] * 2


def test_collinear_equations_are_named(model_from):
    model = model_from("""var x y z; varexo e; model; [name='one'] x + y = z;
        [name='two'] 2*x + 2*y = 2*z; z = 0.5*z(-1) + e; end;""")
    with pytest.raises(sp.SolveError, match=r"'(one|two)', '(one|two)' are collinear.*\(lines"):
        model.solve()


def test_an_explosive_process_is_named(model_from):
    model = model_from("var k z; varexo e; model; k = 0.5*k(-1) + z; z = 1.2*z(-1) + e; end;")
    with pytest.raises(sp.SolveError, match=r"modulus 1\.2 and mostly move z$"):
        model.solve()


def test_a_missing_derivative_is_named(model_from):
    model = model_from("var x; varexo e; model; [name='kink'] x = sqrt(e); end;")
    with pytest.raises(sp.SolveError, match="'kink' has no derivative"):
        model.solve()


def test_initval_gives_a_shock_its_mean(model_from):
    """Dynare 5.3 does so at orders 1 and 2, but expands around a zero shock at order 3."""
    model = model_from("var x; varexo e; model; x = exp(e); end; initval; e = 0.5; x = 1; end;")
    path = model.solve(order=3).simulate(shocks={"e": [0.1]})
    assert path.x[1] == pytest.approx(np.exp(0.5) * (1 + 0.1 + 0.01 / 2 + 0.001 / 6))


def test_trends_are_removed(model_from):
    """Growth with a unit root in technology saves the same share of output."""
    model = model_from("""var g; trend_var(growth_factor=g) A; var(deflator=A) c k y; varexo e;
        model; g = 1.02*exp(e); y = A^0.7*k(-1)^0.3; c + k = y;
        1/c = 0.96*0.3*y(+1)/k/c(+1); end; initval; g = 1; c = 0.4; k = 0.2; y = 0.6; end;""")
    path = model.solve(order=3).simulate(shocks={"e": [0.01, 0, -0.01]})
    np.testing.assert_allclose(path.k, 0.288 * path.y, rtol=1e-10)
    np.testing.assert_allclose(path.y[1:], ((path.k.shift() / path.g) ** 0.3)[1:], rtol=1e-8)


def test_logged_variables_deterministic_constants_and_history(model_from):
    model = model_from("""var(log) x; var w; varexo e; varexo_det tau;
        model; x = 1 + tau + 0*e; w = 0.5*w(-1) + 0.25*w(-2) + e(-1); end;
        initval; x = 1; tau = 2; end; histval; w(0) = 4; w(-1) = 8; e(0) = 1; end;
        shocks; var tau; periods 1:3; values 9; end;""")
    path = model.solve().simulate(1, initial=model.histval)
    assert path.loc[1].to_dict() == pytest.approx({"x": 3, "LOG_x": np.log(3), "w": 5})


def test_a_reversed_constraint_is_pointed_out(model_from):
    text = library.text("borrowing_limit")
    (right,) = model_from(text).solve_many([{}], outputs=["binding_share"])
    assert "reversed" not in str(right.warnings)
    with pytest.warns(sp.SolutionWarning, match="'limit' .* looks reversed"):
        model_from(text.replace("limit = b;", "b = limit;")).solve()


def test_several_hundred_variables(model_from):
    model = model_from("""varexo e; var a; model; a = 0.9*a(-1) + e; end;
        @#for i in 1:200
        var x@{i} p@{i};
        model; x@{i} = 0.5*x@{i}(-1) + a; p@{i} = @{i/250}*p@{i}(+1) + x@{i}; end;
        @#endfor
        shocks; var e = 1; end;""")
    impact = model.solve().irf("e", 1).loc[1]
    assert impact.p200 == pytest.approx(1 / (1 - 0.8 * 0.5) / (1 - 0.8 * 0.9))


def test_a_zero_that_is_off_by_rounding_sets_no_scale(model_from):
    model = model_from("""var c b premium y; varexo e; parameters noise; noise = 0;
        model;
          1/c = (1 + premium)/c(+1); c + b/1.02 = y + b(-1); premium = -0.1*b*c; y = 1 + e;
        end;
        steady_state_model; b = noise; premium = 0; c = 1; y = 1; end;
        shocks; var e; stderr 0.01; end;""")
    exact, rounded = (model.solve(parameters={"noise": x}).irf("e") for x in (0, 1e-15))
    np.testing.assert_allclose(rounded, exact, atol=1e-12)
