import numpy as np
import pytest

from saddlepath_models import priors
from support import read


def sample(line, count=200_000):
    model = read(
        f"var y; varexo e; parameters a; model; y = e; end; estimated_params; {line}; end;"
    )
    return priors.sample(model.priors, count, seed=0)[:, 0]


@pytest.mark.parametrize("shape", priors.SHAPES)
@pytest.mark.parametrize("support", ["", ", 0.1, 2"])
def test_each_family_has_the_stated_mean_and_deviation(shape, support):
    if shape == "uniform" and support:
        draws = sample("a, uniform_pdf, , , 0.6 - sqrt(0.03), 0.6 + sqrt(0.03)")
    else:
        draws = sample(f"a, {shape.upper()}_PDF, 0.6, 0.1{support}", 50_000)
    assert (draws.mean(), draws.std()) == pytest.approx((0.6, 0.1), abs=0.002)


def test_an_inverse_gamma_of_infinite_variance_has_two_degrees_of_freedom():
    """Then 1/x^2 is exponential, with mean pi / (the mean of x)^2."""
    draws = sample("stderr e, inv_gamma_pdf, 0.5, inf")
    assert np.mean(draws**-2) == pytest.approx(np.pi / 0.25, rel=0.01)


def test_bounds_truncate():
    draws = sample("a, 0.5, 0, inf, normal_pdf, 0, 1")
    assert draws.min() >= 0
    assert draws.mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.005)


def test_a_longer_sample_begins_with_a_shorter_one():
    line = "a, gamma_pdf, 1, 0.5; stderr e, 0.1, 0, 1"
    assert list(sample(line, 9)[:4]) == list(sample(line, 4))
