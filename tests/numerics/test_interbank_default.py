"""The flagship against the figures of its closure, which were computed with Dynare 5.3."""

import numpy as np
import pytest

import saddlepath as sp

# Deterministic steady state; stochastic one at shock_scale 1; and at 0.1.
STEADY_STATES = """
y 1.3713 1.4363 1.3719; c 1.0260 0.9712 1.0254; c_P 0.8144 0.7098 0.8133; c_I 0.1508 0.2149 0.1515;
c_E 0.0608 0.0466 0.0607; l_P 0.8207 0.9106 0.8216; l_I 0.9535 0.6741 0.9507;
q_h 29.850 59.474 30.147; h_I 0.0427 -0.0259 0.0421; b_I 0.8724 0.3718 0.8674;
IB 1.8141 1.1153 1.8071; s 0.6446 0.5564 0.6438; k 3.5574 2.3393 3.5452; b_E 1.1865 1.0754 1.1854;
K_b 0.2448 0.3319 0.2457; pie 1.0400 1.0192 1.0398; tax 0.1355 0.1343 0.1355;
s_I 0.0124 1.1551 0.0238; q_k 1.0000 1.2758 1.0028; s_E 0.0372 -4.2633 -0.0058;
delta_d 0.0053 0.0077 0.0053; J_db 0.0277 0.0325 0.0278; y_T 1.5913 1.6563 1.5919;
r 0.0532 0.0140 0.0528; r_ib 0.0588 0.0019 0.0583; r_d 0.0460 0.0254 0.0458;
r_bh 0.06455 0.0160 0.0641; r_be 0.0641 0.0267 0.0637; R_b 0.0502 -0.0349 0.0494
"""
# Quarter 1 / quarter 6, in basis points (of the steady state, for quantities); oil times 100.
RESPONDING = "y c invest pie r r_ib delta_d IB K_b d_P".split()
RESPONSES = {
    ("e_sig_del", 122): "-119/1.3 -20/-18 -188/-134 2.9/1.7 4.1/4.2 "
    "-2.6/-5.6 0.77/1.2 -146/-215 -2.8/562 -94/-139",
    ("e_sig_del", 45): "-84/-13 -14/-14 -158/-148 4.7/2.0 5.0/5.9 "
    "1.4/2.0 1.8/2.2 -107/-121 -4.6/206 -69/-78",
    ("e_sig_oil", 122): "0.29/3.0 1.9/2.5 -4.8/-4.0 -0.07/-0.12 -0.06/-0.26 "
    "0.44/0.02 -0.05/-0.04 11/6.1 0.07/0.93 7.0/3.9",
    ("e_sig_oil", 45): "-1.8/2.9 1.6/2.4 -7.5/-5.6 -0.06/-0.11 -0.02/-0.24 "
    "0.32/-0.07 -0.12/-0.08 9.0/5.1 0.06/4.1 5.8/3.3",
    ("e_sig_kb", 122): "1.3/-0.45 0.38/-0.03 -2.1/-6.7 0.10/0.007 0.06/0.07 "
    "0.08/0.02 -0.001/0.007 0.50/-1.1 -0.09/1.9 0.32/-0.72",
    ("e_sig_kb", 45): "1.0/-0.54 0.33/-0.05 -3.2/-8.5 0.12/0.006 0.08/0.08 "
    "0.09/0.04 0.007/0.03 0.01/-1.3 -0.11/1.8 0.007/-0.86",
}


def printed(text):
    """Whatever rounds to this figure."""
    return pytest.approx(float(text), abs=0.501 * 10 ** -len(text.partition(".")[2]))


@pytest.fixture(scope="module")
def model(client):
    return client.model("interbank_default")


@pytest.fixture(scope="module")
def full_scale(model):
    draws = [{"shock_scale": 1, "chi_db": cost} for cost in (122, 45)]
    outputs = ["steady_state", "stochastic_steady_state", "irf", "solution"]
    return dict(zip((122, 45), model.solve_many(draws, order=3, outputs=outputs), strict=True))


def test_steady_states(model, full_scale):
    (default,) = model.solve_many([{}], order=3, outputs=["stochastic_steady_state"])
    for name, certain, full, small in map(str.split, STEADY_STATES.split(";")):
        assert full_scale[122].steady_state[name] == printed(certain), name
        assert full_scale[122].stochastic_steady_state[name] == printed(full), name
        assert default.stochastic_steady_state[name] == printed(small), name
    assert full_scale[45].stochastic_steady_state["k"] == printed("-0.12")


@pytest.mark.parametrize(("shock", "cost"), RESPONSES)
def test_responses_to_risk(full_scale, shock, cost):
    result = full_scale[cost]
    unit = result.steady_state[RESPONDING].copy()
    unit[["pie", "r", "r_ib", "delta_d"]] = 1
    points = result.irf[shock][RESPONDING] / unit * (1e6 if "oil" in shock else 1e4)
    for name, pair in zip(RESPONDING, RESPONSES[shock, cost].split(), strict=True):
        assert list(points.loc[[1, 6], name]) == list(map(printed, pair.split("/"))), name
    np.testing.assert_allclose(result.solution.irf(shock), result.irf[shock], atol=1e-11)


def test_derived_parameters_follow_the_cost_of_default(full_scale):
    for cost, figures in {122: "4.5109 4.6249 0.07332", 45: "14.643 16.194 0.03569"}.items():
        derived = full_scale[cost].solution.parameters[["eps_bh_ss", "eps_be_ss", "delta_b"]]
        assert list(derived) == list(map(printed, figures.split()))


def test_risk_moves_only_the_volatilities_below_third_order(model):
    response = model.solve(order=2).irf("e_sig_del").abs().max()
    assert list(response[response > 1e-12].index) == ["sig_del"]


def test_the_unpruned_rule_explodes_and_says_so(full_scale):
    with pytest.warns(sp.SolutionWarning, match="explodes"):
        path = full_scale[122].solution.simulate(30, shocks={"e_z": [0]}, pruning=False)
    assert path.iloc[-1].isna().all()


def test_the_resource_constraint_is_implied(model):
    """It is no equation of the file, so its error must be of fourth order at order 3."""

    def largest_gap(scale):
        sizes = {"shock_scale": scale, "eta_del": scale, "eta_oil": scale, "eta_kb": scale}
        (result,) = model.solve_many([sizes], order=3, outputs=["solution"])
        v, p = result.solution.simulate(40, seed=3), result.solution.parameters
        lag = v.shift()
        costs = (
            p.kappa_kb / 2 * (v.K_b / v.loans - p.v_b) ** 2 * v.K_b
            + p.chi_db / 2 * (lag.IB * lag.delta_d / v.pie) ** 2
            + p.kappa_bh / 2 * (v.r_bh / lag.r_bh - 1) ** 2 * v.r_bh * v.b_I
            + p.kappa_be / 2 * (v.r_be / lag.r_be - 1) ** 2 * v.r_be * v.b_E
            + p.Theta / 2 * ((v.s - p.s_bar) * v.d_P) ** 2
            + p.kappa_d / 2 * (v.r_d / lag.r_d - 1) ** 2 * v.r_d * v.d_P
        )
        price_gap = v.pie - lag.pie**p.iota_p * p.pie_ss ** (1 - p.iota_p)
        uses = (
            v.c + v.gov + v.q_k * (v.k - (1 - p.delta) * lag.k)
            + (p.xi_1 * (v.u - 1) + p.xi_2 / 2 * (v.u - 1) ** 2) * lag.k
            + p.kappa_p / 2 * price_gap**2 * v.y
            + (p.delta_b * lag.K_b + costs.shift()) / v.pie
        )  # fmt: skip
        return (v.y + v.y_oil - uses).abs().max()

    assert largest_gap(0.004) / largest_gap(0.002) == pytest.approx(16, rel=0.1)


def test_perturbation_warns_how_often_it_breaks_the_constraints(model):
    with pytest.warns(sp.SolutionWarning) as caught:
        solution = model.solve(order=1)
    assert "'s_I' always binds" in str(caught[0].message)
    # The closure's linear paths have negative multipliers in 37.9% and 47.8% of quarters.
    expected = {"s_I": 0.621, "s_E": 0.522, "delta_d": 0, "s": 0}
    assert solution.binding_share.to_dict() == pytest.approx(expected, abs=0.01)
