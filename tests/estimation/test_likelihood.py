"""The likelihood, the prior, the mode and the smoother, against Dynare's."""

import numpy as np
import pandas as pd
import pytest

import saddlepath as sp
from support import model_path, recorded


@pytest.fixture(scope="module", params=["levels", "logs"])
def case(request, client):
    """In levels: missing values, and a steady state by Newton. In logs: trends, lik_init=2."""
    dynare = recorded(f"estimation_{request.param}")
    model = client.model(model_path("estimated_growth"), {"logs": int(request.param == "logs")})
    return model, pd.DataFrame(dynare["data"], columns=["y", "c", "i"]), dynare


def test_the_likelihood_and_the_prior_equal_dynares(case):
    model, data, dynare = case
    found = model.posterior(data).evaluate(pd.DataFrame(dynare["points"], columns=dynare["names"]))
    np.testing.assert_allclose(found["log_likelihood"], dynare["log_likelihoods"], 0, 1e-6)
    np.testing.assert_allclose(found["log_prior"], dynare["log_priors"], 0, 1e-6)


def test_gradients_agree_with_finite_differences(case):
    model, data, dynare = case
    posterior, names, point = model.posterior(data), dynare["names"], dynare["points"][0]
    steps = 1e-3 * dynare["mode_std"]
    points = np.vstack([point, point + np.diag(steps), point - np.diag(steps)])
    found = posterior.evaluate(pd.DataFrame(points, columns=names))
    above, below = found["log_posterior"].to_numpy()[1:].reshape(2, -1)
    gradient = found.loc[0, [f"gradient.{name}" for name in names]]
    np.testing.assert_allclose(gradient * steps * 1e3, (above - below) * 500, 0, 2e-4)


def test_the_mode_and_the_laplace_density_agree_with_dynares(case):
    model, data, dynare = case
    estimate = model.estimate(data, mode_only=True, starts=2)
    table = estimate.table().loc[dynare["names"]]
    assert -1e-6 < estimate.log_posterior - dynare["log_posterior"] < 1e-3  # it stops sooner
    assert np.abs((table["mode"] - dynare["mode"]) / dynare["mode_std"]).max() < 0.04
    np.testing.assert_allclose(table["mode_std"], dynare["mode_std"], 0.01)
    assert estimate.log_marginal_laplace == pytest.approx(dynare["laplace"], abs=0.01)


def test_the_smoother_agrees_with_dynares(case):
    model, data, dynare = case
    smoothed = model.posterior(data).smooth(dict(zip(dynare["names"], dynare["mode"], strict=True)))
    np.testing.assert_allclose(smoothed.shocks, dynare["shocks"], 0, 1e-7)
    errors = smoothed.measurement_errors[["c", "i"]].mask(data[["c", "i"]].isna().to_numpy()[2:77])
    np.testing.assert_allclose(errors, dynare["errors"], 0, 1e-7)
    np.testing.assert_allclose(smoothed.variables.iloc[:, 2:], dynare["variables"][:, 2:], 0, 1e-6)
    for name, parts in zip(model.variables, dynare["decomposition"], strict=True):
        np.testing.assert_allclose(smoothed.decomposition(name), parts.T, 0, 1e-6)


def test_impossible_parameters_have_no_density_and_a_reason(case):
    model, data, dynare = case
    posterior, mode = model.posterior(data), dict(zip(dynare["names"], dynare["mode"], strict=True))
    assert posterior.evaluate(mode | {"rho_a": 1.1})["log_likelihood"] == -np.inf
    assert posterior.evaluate(mode | {"sigma": 5.5})["log_prior"] == -np.inf
    with pytest.raises(sp.RequestError, match=r"initial value of 'alpha' is 0\.9, outside"):
        model.estimate(data, mode_only=True, start={"alpha": 0.9})
    with pytest.raises(sp.RequestError, match="no column for the observable 'i'"):
        model.posterior(data[["y", "c"]])
