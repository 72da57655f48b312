"""Correlations, filters and decompositions: against Dynare, closed forms and simulations."""

import numpy as np
import pytest
from scipy.integrate import quad

import saddlepath as sp
from support import model_path, recorded

pytestmark = pytest.mark.filterwarnings("ignore:.*has no finite, positive variance")

# z has variance 1, so Hermite's expansion gives every moment of x.
CUBIC = """var z x q v; varexo e u; model; z = 0.6*z(-1) + e; x = 0.5*x(-1) + z^3 + z^2 + z*u;
    q = 0.5*q(-1) + z^2; v = 0.4*v(-1) + z*q(-1) + z; end;
    shocks; var e = 0.64; var u = 2; end;"""


def filtered(spectrum, lag=0):
    """The autocovariance of an HP cycle, from the spectrum."""

    def integrand(w):
        push = 1600 * (2 - 2 * np.cos(w)) ** 2
        return (push / (1 + push)) ** 2 * spectrum(w) * np.cos(lag * w) / np.pi

    return quad(integrand, 0, np.pi, epsabs=1e-13, epsrel=1e-12, limit=200)[0]


def ar(root, w):
    return 1 / np.abs(1 - root * np.exp(1j * w)) ** 2


@pytest.mark.parametrize(
    ("name", "case"),
    [
        *(("interbank_default", x) for x in ("order1", "filtered")),
        *(("awkward_timing", x) for x in ("order1", "filtered")),
        ("sudden_stop", "order2"),
    ],
)
def test_against_dynare(client, name, case):
    dynare = {
        key.removeprefix(f"{case}_"): value
        for key, value in recorded(f"second_moments_{name}").items()
        if key.startswith(case)
    }
    outputs = ["moments", "correlations", "autocorrelations"]
    outputs += ["variance_decomposition"] * ("shares" in dynare)
    outputs += ["forecast_decomposition"] * ("forecast" in dynare)
    (ours,) = client.model(model_path(name)).solve_many(
        [{}],
        order=1 if case == "filtered" else int(case[-1]),
        outputs=outputs,
        hp_filter=1600 if case == "filtered" else None,
        lags=3,
        horizons=[1, 4, 50],
    )
    std = np.sqrt(np.abs(np.diag(dynare["covariance"])))
    moves = std > 1e-6  # Dynare rounds smaller ones away
    assert moves.mean() > 0.8
    np.testing.assert_allclose(ours.moments["std"][moves], std[moves], rtol=1e-7)
    correlations = dynare["covariance"][moves][:, moves] / np.outer(std[moves], std[moves])
    np.testing.assert_allclose(ours.correlations.loc[moves, moves], correlations, atol=1e-7)
    np.testing.assert_allclose(
        ours.autocorrelations[moves], dynare["autocorrelations"][moves], atol=1e-7
    )
    assert ours.correlations.attrs["method"] == "exact"
    if "shares" in dynare:
        shares = ours.variance_decomposition.to_numpy()[moves]
        np.testing.assert_allclose(shares[:, :-1], dynare["shares"][moves], atol=1e-7)
        assert not shares[:, -1].any()
    if "forecast" in dynare:
        for position, horizon in enumerate([1, 4, 50]):
            shares = ours.forecast_decomposition.loc[horizon].to_numpy()[:, :-1]
            known = moves & np.isfinite(shares).all(1)
            assert known.mean() > 0.8
            np.testing.assert_allclose(
                shares[known], dynare["forecast"][known, position], atol=1e-7
            )


def test_third_order_against_a_closed_form_and_its_simulation(model_from):
    solution = model_from(CUBIC).solve(order=3)

    def alone(w):
        terms = zip((9, 2, 6), (0.6, 0.36, 0.216), strict=True)
        return ar(0.5, w) * sum(size * (1 - r * r) * ar(r, w) for size, r in terms)

    def both(w):
        return alone(w) + 2 * ar(0.5, w)

    variance = filtered(both)
    assert solution.moments(hp_filter=1600).variance.x == pytest.approx(variance, rel=1e-10)
    found = solution.autocorrelations(2, hp_filter=1600)
    assert list(found.loc["x"]) == pytest.approx([filtered(both, k) / variance for k in (1, 2)])
    share = filtered(alone) / variance
    shares = solution.variance_decomposition(hp_filter=1600)
    assert list(shares.loc["x"]) == pytest.approx([share, 0, 1 - share])
    assert shares.attrs["method"] == found.attrs["method"] == "exact"

    # Isserlis: f = z*(q(-1) + 1) sums products z(0)*z(-1-i)^2, and v sums f.
    i, j = np.arange(1, 45)[:, None], np.arange(1, 45)
    weights, lags = 0.5 ** (i + j - 2), np.arange(-400, 401)

    def of_f(k):
        ab, cd, ac, ad, bc, bd = (0.6 ** abs(x) for x in (i, j, k, k + j, k - i, k + j - i))
        six = ac * (1 + 2 * bd**2) + 2 * ab * bc + 2 * ad * cd + 4 * bd * (ab * cd + ad * bc)
        four = 2 * ac + 2 * ab * bc + 2 * ad * cd
        return (weights * (six + four / 2)).sum() + ac

    f = np.array([of_f(k) for k in lags])

    def of_v(w):
        return ar(0.4, w) * (f @ np.cos(lags * w))

    assert list(found.loc["v"]) == pytest.approx(
        [filtered(of_v, k) / filtered(of_v) for k in (1, 2)], rel=1e-9
    )

    # On impact, from z = 0, x is e^3 + e^2 + e*u.
    own = 15 * 0.64**3 + 2 * 0.64**2
    impact, error = (solution.variance_decomposition(1, standard_errors=x) for x in (False, True))
    assert impact.attrs["method"] == "simulated"
    assert abs(impact.e[1, "x"] - own / (own + 1.28)) < 4 * error.e[1, "x"] < 0.15


def test_the_filter_gives_moments_to_a_unit_root(model_from):
    solution = model_from("""var level twice season; varexo e; model; level = level(-1) + e;
        twice = twice(-1) + level; season = -season(-1) + e; end;
        shocks; var e = 1; end;""").solve()
    with pytest.warns(sp.SolutionWarning, match="leaves season without moments"):
        variance = solution.moments(hp_filter=1600).variance
    expected = [filtered(lambda w: ar(1, w)), filtered(lambda w: ar(1, w) ** 2), np.nan]
    np.testing.assert_allclose(variance, expected, rtol=1e-8)
    assert solution.autocorrelations().isna().all(axis=None)


@pytest.mark.parametrize("hp_filter", [None, 1600])
def test_simulations_agree_with_exact_moments(model_from, hp_filter):
    """The constraint never binds, so the piecewise solution is the linear one."""
    model = model_from("""var y x; varexo e u; model; y = 0.8*y(-1) + e;
        x = max(-99, 0.5*x(-1) - y + u); end;
        shocks; var e = 1; var u = 4; corr e, u = 0.3; end;""")
    outputs = ["correlations", "autocorrelations", "variance_decomposition"]
    outputs += ["forecast_decomposition"] * (not hp_filter)
    options = {"outputs": [*outputs, "moments"], "hp_filter": hp_filter, "horizons": [1, 3]}
    (exact,), (sample,) = (
        model.solve_many([{}], x, **options) for x in ("perturbation", "piecewise")
    )
    assert (abs(sample.moments["std"] - exact.moments["std"]) < 4 * sample.moments.std_se).all()
    for output in outputs:
        gap, error = (
            getattr(sample, output) - getattr(exact, output),
            sample.standard_errors(output),
        )
        assert getattr(sample, output).attrs["method"] == "simulated"
        assert (gap.abs() <= 4 * error + 1e-12).all(axis=None)
        assert error.max(axis=None) < 0.05


def test_responses_in_levels_and_per_cent(client):
    model = client.model("sudden_stop")
    solution = model.solve(order=2)
    calm = solution.simulate(shocks={"e": [0, 0, 0]}, initial={"b": 0.5})
    hit = solution.simulate(shocks={"e": [-2, 0, 0]}, initial={"b": 0.5})
    options = {"size": -2, "initial": {"b": 0.5}}
    np.testing.assert_allclose(solution.irf("e", 3, units="levels", **options), hit)
    np.testing.assert_allclose(
        solution.irf("e", 3, units="percent", **options),
        100 * (hit - calm) / calm.abs(),
        atol=1e-10,
    )
    (draw,) = model.solve_many([{}], order=2, outputs=["irf_levels", "irf_percent"], irf_periods=3)
    np.testing.assert_allclose(draw.irf_levels["e"], solution.irf("e", 3, units="levels"))
    np.testing.assert_allclose(draw.irf_percent["e"], solution.irf("e", 3, units="percent"))

    linear = client.model(model_path("new_keynesian")).solve()
    assert linear.irf("e", units="percent").isna().all(axis=None)
    figure = sp.overlay({"one": solution, "other": linear}, "e", ["c", "b"], 3)
    np.testing.assert_allclose(figure.axes[1].lines[1].get_ydata(), linear.irf("e", 3).b)


def test_bad_settings_are_named(client):
    solution = client.model("sudden_stop").solve(order=1)
    for call, message in [
        (lambda: solution.moments(hp_filter=-1), "smoothing"),
        (lambda: solution.moments(hp_filter=True), "such as 1600"),
        (lambda: solution.autocorrelations(10**6), "lags"),
        (lambda: solution.variance_decomposition([0]), "horizon"),
        (lambda: solution.variance_decomposition(4, hp_filter=1600), "not filtered"),
        (lambda: solution.irf("e", units="pct"), "choose from"),
    ]:
        with pytest.raises(sp.RequestError, match=message):
            call()


def test_a_parameter_that_only_scales_shocks_needs_no_warning(model_from):
    model = model_from("""var x; varexo e; parameters rho scale; rho = 0.5; scale = 1;
        model; x = rho*x(-1) + e; end; shocks; var e; stderr scale*sqrt(1 - rho^2); end;""")
    scaled, persistent = model.solve_many([{"scale": 3}, {"rho": 0.9}], outputs=["moments"])
    assert (scaled.moments["std"].x, scaled.warnings) == (pytest.approx(3), ())
    assert "e were redone" in persistent.warnings[0]
