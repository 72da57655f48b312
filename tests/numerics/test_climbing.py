"""How the shocks are brought to their size, with stand-ins for the regressions."""

from types import SimpleNamespace

import pytest

from saddlepath_kernels.monitor import Monitor
from saddlepath_kernels.parameterised_expectations.ergodic_set import solver
from saddlepath_kernels.parameterised_expectations.ergodic_set.convergence import Convergence


def climb(survey_at, is_network=True):
    """The scales that were surveyed. `survey_at` takes those so far to an error and failures."""
    scales = []

    class Fit:
        def unchanged(self, *_):
            return self

        at_scale = settled = refitted = unchanged

        def survey(self, stage, scale):
            scales.append(scale)
            error, failed = survey_at(scales)
            return self, Convergence(scale, error, 0.0, 0.0, 0.5, failed, 0.0, None, None)

    monitor = Monitor(lambda: None, lambda progress: None, None)
    solver._Run(SimpleNamespace(monitor=monitor, cover={}, aim=1e-4), Fit()).climb(is_network)
    return scales


def test_a_network_with_a_hole_is_replaced():
    clean = climb(lambda scales: (1e-4, 0.0))
    assert climb(lambda scales: (1e-4, 1e-3 * (len(scales) == 3))) == clean[:3] + clean


@pytest.mark.parametrize(("is_network", "starts"), [(True, 3), (False, 1)])
def test_a_hole_in_the_model_does_not_stop_the_climb(is_network, starts):
    scales = climb(lambda scales: (1e-4, 1e-3 * (scales[-1] > 0.5)), is_network)
    assert (scales.count(scales[0]), scales[-1]) == (starts, 1)


def test_errors_that_run_away_end_the_climb_at_the_last_size_that_held():
    def survey_at(scales):
        return (0.01 * 2 ** scales.count(scales[-1]) if scales[-1] > 0.6 else 1e-4), 0.0

    with pytest.raises(solver._GiveUp, match="diverges once the shocks pass 50%"):
        climb(survey_at)
