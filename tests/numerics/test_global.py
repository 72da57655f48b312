"""The global solver against closed forms and an independent method."""

import numpy as np
import pytest
from scipy.stats import norm

import endogenous_grid
import saddlepath as sp
from support import model_path

pytestmark = pytest.mark.optimised


@pytest.mark.parametrize("parameters", [{}, {"alpha": 0.6, "sigma": 0.15, "rho": 0.5}])
def test_growth_has_its_closed_form(client, parameters):
    solution = client.model("growth").solve(method="global", parameters=parameters)
    path, p = solution.simulate(2000, seed=4), solution.parameters
    output = (np.exp(path.z) * path.k.shift() ** p.alpha).iloc[1:]
    np.testing.assert_allclose(path.k[1:], p.alpha * p.beta * output, rtol=1e-6)
    np.testing.assert_allclose(path.c[1:], (1 - p.alpha * p.beta) * output, rtol=1e-6)

    # log k is an AR(2) with roots alpha and rho, so k is lognormal.
    a, r = p.alpha, p.rho
    variance = p.sigma**2 * (1 + a * r) / ((1 - a * r) * (1 - a**2) * (1 - r**2))
    mean, moments = solution.steady_state.k * np.exp(variance / 2), solution.moments().loc["k"]
    assert abs(moments["mean"] - mean) < 4 * moments.mean_se
    assert abs(moments["std"] - mean * np.expm1(variance) ** 0.5) < 4 * moments.std_se


def compare_with_reference(solution, stock, wish, bound, choose, consumption):
    p, start = solution.parameters, solution.steady_state[stock]
    normal = np.random.default_rng(5).standard_normal((3000, 300))
    z, before, chosen, binds = endogenous_grid.simulate(wish, bound, choose, start, p, normal)
    path = solution.simulate(shocks={"e": normal[:, 0]})

    assert 0.2 < binds[:, 0].mean() < 0.8  # both sides of the kink are well tested
    for name, truth in {stock: chosen, "c": consumption(z, before, chosen)}.items():
        assert np.abs(path[name] - truth[:, 0]).max() < 0.02 * truth.std()
    assert solution.binding_share["mu"] == pytest.approx(binds[200:].mean(), abs=0.015)
    slack = np.abs(path[stock] - bound(path[stock].shift(fill_value=start)))
    assert (path.mu >= 0).all()
    assert (np.minimum(path.mu, slack) < 1e-10).all()


def test_borrowing_limit(client):
    solution = client.model("borrowing_limit").solve(method="global")
    p = solution.parameters
    compare_with_reference(
        solution,
        "b",
        endogenous_grid.borrowing_limit(p),
        lambda debt: p.limit,
        np.minimum,
        lambda z, before, chosen: np.exp(z) + chosen - p.R * before,
    )


def test_irreversible_investment(client):
    solution = client.model("irreversible_investment").solve(method="global")
    p, rest = solution.parameters, solution.steady_state
    compare_with_reference(
        solution,
        "k",
        endogenous_grid.irreversible_investment(p, rest.k),
        lambda k: (1 - p.delta) * k + p.phi * rest.i,
        np.maximum,
        lambda z, before, chosen: np.exp(z) * before**p.alpha + (1 - p.delta) * before - chosen,
    )


def test_an_equation_holds_in_expectation_as_a_whole(model_from):
    """x is the price of a call on a normal variable; w traps today's y inside its expectation."""
    model = model_from("""var x y w d; varexo e;
        model; y = 0.5*y(-1) + e; x = max(0, y(+1)); w = exp(0.2*x*y(+1));
        d = y  ⟂  -0.1 < d < 0.5*x; end; shocks; var e = 0.04; end;""")
    path = model.solve(method="global").simulate(300)

    mean = 0.5 * path.y
    call = mean * norm.cdf(mean / 0.2) + 0.2 * norm.pdf(mean / 0.2)
    np.testing.assert_allclose(path.x, call, atol=3e-4)
    np.testing.assert_allclose(path.w, np.exp(0.2 * path.x * mean + (0.04 * path.x) ** 2 / 2), 1e-6)
    np.testing.assert_allclose(path.d, path.y.clip(-0.1, 0.5 * path.x), atol=1e-12)


def test_four_states_and_two_constraints(client):
    solution = client.model(model_path("two_countries")).solve(method="global", tolerance=1e-4)
    path, shares = solution.simulate(2000), solution.binding_share
    assert solution.accuracy.mean_log10.max() < -4
    assert 0.05 < shares["mu1"] == pytest.approx(shares["mu2"], abs=0.015)  # they are symmetric
    assert path[["i1", "i2"]].min(axis=None) == pytest.approx(0.9 * solution.steady_state.i1)


def test_the_global_solution_is_more_accurate_than_the_linear_one(client):
    model = client.model("zero_lower_bound")
    exact, linear = model.solve(method="global"), model.solve(order=1)
    assert exact.accuracy.mean_log10.max() < -5 < -4 < linear.accuracy.mean_log10.max()
    assert exact.simulate(3000).R.min() == 1 > linear.simulate(3000).R.min()
    assert exact.stochastic_steady_state.pie < exact.steady_state.pie  # the deflationary bias
    assert exact.irf("e", size=4).y[1] < -exact.irf("e", size=-4).y[1]


def test_no_answer_is_passed_off_as_right(client):
    model = client.model("zero_lower_bound")
    draws = [{"sigma": 0.02}, {"phi_pie": 0.5, "phi_y": 0}, {"rho": 1.01}, {}]
    results = list(model.solve_many(draws, method="global", outputs=["moments"]))
    assert results[0].status in ("not_converged", "inaccurate")  # no equilibrium exists
    assert results[1].status == "indeterminate"
    assert results[2].status != "ok"
    assert [result.moments is None for result in results] == [True, True, True, False]

    with pytest.raises(sp.SolveError, match="above the tolerance") as caught:
        model.solve(method="global", tolerance=1e-12)
    assert caught.value.status == caught.value.solution.status == "inaccurate"
    assert caught.value.solution.accuracy.mean_log10.max() > -12


def test_paths_beyond_the_grid_warn_until_it_covers_them(client):
    model = client.model("growth")
    with pytest.warns(sp.SolutionWarning, match="outside the grid"):
        model.solve(method="global").simulate(5, initial={"k": 0.01})
    wide = model.solve(method="global", cover={"k": (0.01, 0.3)})
    with np.testing.assert_no_warnings():
        path = wide.simulate(shocks={"e": [0, 0]}, initial={"k": 0.01})
    assert path.k[1] == pytest.approx(0.36 * 0.96 * 0.01**0.36, rel=1e-6)


def test_savings_that_range_far_from_the_steady_state(client):
    """With large, persistent risk the grid must grow a thousandfold, and stop at the limit."""
    parameters = {"beta": 0.96, "R": 1.035, "sigma": 0.1, "limit": 0}
    solution = client.model("borrowing_limit").solve(method="global", parameters=parameters)
    p = solution.parameters
    wish, normal = (
        endogenous_grid.borrowing_limit(p, span=60),
        np.random.default_rng(5).standard_normal((3000, 200)),
    )
    _, _, debt, binds = endogenous_grid.simulate(wish, lambda debt: 0, np.minimum, 0, p, normal)
    assert (
        np.abs(solution.simulate(shocks={"e": normal[:, 0]}).b - debt[:, 0]).max()
        < 0.02 * debt.std()
    )
    assert solution.binding_share["mu"] == pytest.approx(binds[500:].mean(), abs=0.015)


def test_draws_from_a_start_equal_draws_solved_alone(client):
    """The first has the short check, and the last is too far off for the start's grid."""
    model, rest = client.model("irreversible_investment"), ["stochastic_steady_state"]
    draws = [{"rho": 0.92, "sigma": 0.015}, {"gamma": 3, "alpha": 0.3}, {"sigma": 0.04}]
    steps = []
    quick = model.solve_many(draws, "global", outputs=rest, tolerance=7e-5, progress=steps.append)
    for draw, result in zip(draws, quick, strict=True):
        alone = model.solve("global", parameters=draw)
        gaps = (result.stochastic_steady_state - alone.stochastic_steady_state)[["c", "k"]]
        assert (gaps.abs() < 0.002 * alone.moments()["std"][["c", "k"]]).all()
    checks = [sum(x.index == i and x.stage == "checking" for x in steps) for i in range(3)]
    fits = [sum(x.index == i and x.stage != "checking" for x in steps) for i in range(3)]
    assert checks[0] == 1
    assert fits[0] < fits[2]


def test_a_short_check_does_not_pass_a_draw_that_misses(client):
    model, rest = client.model("irreversible_investment"), ["stochastic_steady_state"]
    base = model.solve("global")
    (result,) = model.solve_many([{}], "global", outputs=rest, tolerance=1e-12, start=base)
    assert result.status == "inaccurate"
