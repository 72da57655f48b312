import re

import numpy as np
import pytest

import saddlepath as sp
from saddlepath_models import library

STEADY = ["steady_state"]


def without_closed_form(name, guesses):
    pattern = r"steady_state_model;.*?end;"
    return re.sub(pattern, f"initval; {guesses} end;", library.text(name), flags=re.DOTALL)


def test_newton_follows_far_draws_and_finds_the_slack_regime(client, model_from):
    newton = model_from(without_closed_form("irreversible_investment", "c=1; k=1; i=1; y=1; mu=1;"))
    draws = [{}, {"alpha": 0.7, "beta": 0.99, "delta": 0.01}, {"alpha": 0.02, "beta": 0.3}]
    exact = client.model("irreversible_investment").solve_many(draws, outputs=STEADY)
    for found, truth in zip(newton.solve_many(draws, outputs=STEADY), exact, strict=True):
        np.testing.assert_allclose(found.steady_state, truth.steady_state, rtol=1e-9)


def test_tiny_marginal_utility_does_not_pass_for_a_small_residual(client, model_from):
    draw = {"alpha": 0.8, "beta": 0.999, "delta": 0.01}  # capital is 2e9, marginal utility 2e-14
    newton = model_from(without_closed_form("irreversible_investment", "c=1; k=1; i=1; y=1; mu=1;"))
    truth = client.model("irreversible_investment").solve(parameters=draw).steady_state
    (found,) = newton.solve_many([draw], outputs=STEADY)
    assert found.status == "no_steady_state" or found.steady_state.k == pytest.approx(truth.k)


def test_each_draw_gets_its_own_regime(model_from):
    model = model_from("""var x; parameters a; a = 0.5; model; x = a ⟂ 0 < x < 1; end;
        steady_state_model; x = a; end;""")
    results = list(model.solve_many([{"a": a} for a in (-1, 0.3, 2)], outputs=STEADY))
    assert [result.steady_state.x for result in results] == [0, 0.3, 1]
    assert [bool(result.warnings) for result in results] == [True, False, True]


@pytest.mark.parametrize(
    ("text", "cause"),
    {
        "model; [name='far'] 1/x = 0; end; initval; x = 1; end;": "'far'",
        "model; x^2 + a = 0; end; initval; x = 1; end;": "no steady state was found",
        "model; x = a; end; steady_state_model; x = 1.001*a; end;": "is no steady state",
        "model; x = a; end; steady_state_model; x = log(-a); end;": r"log\(-a\) is nan where",
    }.items(),
)
def test_failures_explain_themselves(model_from, text, cause):
    with pytest.raises(sp.SolveError, match=cause) as caught:
        model_from(f"var x; parameters a; a = 1; {text}").solve()
    assert caught.value.status == "no_steady_state"


def test_assignments_are_redone_unless_frozen(model_from):
    model = model_from("""var x; parameters a b c; a = 1; b = 2*a;
        model; x = c; end; steady_state_model; c = a + b; x = c; end;""")
    with pytest.warns(sp.SolutionWarning, match="assignments of b were redone"):
        assert model.solve(parameters={"a": 10}).steady_state.x == 30
    assert model.solve(parameters={"a": 10}, freeze=True).steady_state.x == 12
    assert model.solve(parameters={"a": 10, "b": 0}).steady_state.x == 10
    with pytest.raises(sp.SolveError, match="steady_state_model computes it"):
        model.solve(parameters={"c": 1})
