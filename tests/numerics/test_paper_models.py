"""The papers' models against Dynare 5.3, the figures of their closures, and their own accounts."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import saddlepath as sp
from support import recorded

LOAN_LOSSES = ["loan_losses-CU", "loan_losses-BM", "loan_losses-AT"]
CLOSURES = ["deposit_withdrawal", "asset_liability", "macroprudential_housing", *LOAN_LOSSES]
OTHER_READINGS = [
    "deposit_withdrawal-oil_windfall",
    "asset_liability-endogenous_default",
    "loan_losses-AT_same_quarter",
    "interbank_default-repo",
]

STEADY_STATES = {
    "deposit_withdrawal": """y 4.99418; c_p 1.44220; c_i 1.32055; k 33.4879; w 1.15524; n_p 1.30003;
        n_i 1.37260; m_p 0.32039; m_i 0.98759; b_h 0.43206; b_e 1.12169; d 1.41391; psi 0.020921;
        r_d 0.010254""",
    "asset_liability": """y 1.44295; c_p 0.69392; c_i 0.16228; c_e 0.11224; k 4.00810; q_h 26.2633;
        b_i 1.32250; b_e 1.38280; d 3.4560; kb 0.24931; eta 0.86810; s_i 0.07090; s_e 0.23805;
        r 0.008269""",
    "macroprudential_housing": """y 7.921; c_s 3.549; c_bh 0.3623; c_bl 0.5867; h_bh 4.461;
        l_bh 4.006; l_bl 0.3165; l 7.756; psi_bh 0.4816; psi_bl 0.3057; share_s 0.9596; r_d 0.140;
        r_l 0.190; q 1.700; k_y 19.50; k_h 6.110; l_y 3.193; l_h 0.24""",
    "loan_losses": """y 5.3551; c 3.6559; n 2.0081; k 21.712; w 0.9333; l 3.1875; eqb 0.4781;
        r_l 1.05548; mb 293.54; prem 0.0190; defr 0.1340""",
}
# Shock, variable, and the per cent of its steady state in periods 1, 4 and 20.
RESPONSES = {
    "deposit_withdrawal": """e_wd c 0.185 -0.632 -0.293; e_wd inv -0.149 -0.832 -0.402;
        e_wd y 0.067 -0.197 -0.076; e_wd loans 2.000 -0.930 -0.193; e_a c 0.042 0.107 0.022;
        e_a d -0.354 0.344 0.034; e_oil c -1.638 -1.966 -0.369; e_oil inv -1.801 -3.812 -0.493;
        e_r c -0.067 0.001 0.004; e_r d -0.495 0.027 0.006; e_r inv 0.005 0.050 0.004""",
    "asset_liability": """e_a kb 1.219 1.053 -0.515; e_a loans 0.039 0.243 0.340;
        e_a d -0.057 0.114 0.303; e_m kb -0.549 -0.411 0.220; e_m loans 0.819 0.570 0.092;
        e_m ib 0.664 0.462 0.081; e_qk kb 0.014 0.039 -0.104; e_qk d 0.080 0.014 -0.082;
        e_g kb -0.206 -0.101 0.084; e_g loans -0.214 -0.032 0.010""",
    "macroprudential_housing": """e_a_h y_h 0.98; e_a_h i_h 12.0; e_a_h npl -0.013; e_a_h q -0.26;
        e_a_h l_bh -0.58; e_a_h c_s -0.11; e_a_h c_bl 0.18; e_ltv_y c_s 0.012; e_ltv_y c_bl -0.26;
        e_ltv_y r_l 0.05; e_ltv_y i_y -0.35; e_ltv_bh l_bh 0.96; e_ltv_bh l_bl -0.25;
        e_ltv_bh h_bh 0.48; e_phi q 0.32; e_phi nw_bh 0.67; e_phi nw_s 0.18; e_phi l_bl -0.24""",
}
# Output's trough in per cent after an adverse shock of the paper's size, in CU, BM and AT.
TROUGHS = """e_mu -0.0212 -0.0237 -0.0211; e_c -0.0156 -0.0173 -0.0171; e_g -0.211 -0.292 -0.247;
    e_e -0.0067 -0.0070 -0.0070; e_a -5.24 -5.03 -5.03; e_oil -0.0505 -0.0486 -0.0486"""


def rows(table):
    return [row.split() for row in table.split(";")]


def last_digit(figure):
    return pytest.approx(float(figure), abs=10 ** -len(figure.partition(".")[2]))


@pytest.fixture(scope="module")
def solved(client):
    """A case is a model's name, or NAME-VARIANT."""

    @cache
    def solve(case, order=1, **parameters):
        name, _, variant = case.partition("-")
        model = client.model(name, {"variant": variant} if variant else {})
        (result,) = model.solve_many(
            [parameters], order=order, outputs=["steady_state", "solution"]
        )
        assert result.ok, result.message
        return result

    return solve


def response(result, shock, size=1):
    """In per cent of the steady state."""
    return 100 * result.solution.irf(shock, size=size) / result.steady_state


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("case", CLOSURES + OTHER_READINGS)
def test_equals_dynare(solved, case, order):
    # Dynare loses digits at order 3 unless base money is scaled down.
    result = solved(case, order, **({"z_m_ss": 1} if "loan_losses" in case else {}))
    dynare = recorded(f"paper_{case}")
    rest, theirs = dynare["steady_state"], dynare[f"pruned_{order}"]
    shocks = pd.DataFrame(dynare["shocks"], columns=result.solution.model.shocks)
    gap = np.abs(result.solution.simulate(shocks=shocks).to_numpy() - theirs)

    np.testing.assert_allclose(result.steady_state, rest, rtol=1e-10, atol=1e-13)
    assert (gap < 1e-8 * np.abs(theirs - rest).max(0) + 1e-13 * (1 + np.abs(rest))).all()


@pytest.mark.parametrize("case", CLOSURES + OTHER_READINGS[:-1])
def test_steady_state(solved, case):
    for name, figure in rows(STEADY_STATES[case.partition("-")[0]]):
        assert solved(case).steady_state[name] == last_digit(figure), name


@pytest.mark.parametrize("case", RESPONSES)
def test_responses(solved, case):
    for shock, name, *figures in rows(RESPONSES[case]):
        ours = response(solved(case), shock).loc[[1, 4, 20][: len(figures)], name]
        assert list(ours) == list(map(last_digit, figures)), (shock, name)


@pytest.mark.parametrize(("column", "case"), list(enumerate(LOAN_LOSSES)))
def test_troughs_under_each_practice(solved, column, case):
    for shock, *figures in rows(TROUGHS):
        trough = response(solved(case, shock_scale=1), shock, -1).y.min()
        assert trough == last_digit(figures[column]), shock


def depositors_budget(v, lag, p):
    uses = v.c_p + v.inv + v.m_p + v.d + v.tax - p.tax_i + v.oil
    carried = lag.m_p + (1 + lag.r_d) * lag.d - (1 + lag.r_be) * lag.b_e
    return v.y - v.w * v.n_i + v.b_e + carried / v.pie - uses


def depositors_budget_with_windfall(v, lag, p):
    return depositors_budget(v, lag, p) + v.oil - p.oil_bar


def bank_owners_budget(v, lag, p):
    price_gap = v.pie - lag.pie**p.iota_p * p.pie_bar ** (1 - p.iota_p)
    retail = v.y * (1 - 1 / v.x - p.kappa_p / 2 * price_gap**2)
    capital_goods = v.q_k * (v.k - (1 - p.delta) * lag.k) - v.inv
    banks = (1 + lag.r_d) * lag.d + lag.j_sb + (1 - p.omega) * lag.j_db
    uses = v.c_p + v.q_h * (v.h_p - lag.h_p) + v.d + v.tax
    return v.w_p * v.l_p + retail + capital_goods + banks / v.pie - uses


def walras_law(v, lag, p):
    """Savers receive firms' profits, the state's surplus and the bank's trade with households."""
    wages = v.w_s * v.n_s + v.w_bh * v.n_bh + v.w_bl * v.n_bl
    firms = v.y_y + v.q * v.y_h - wages - v.rk_y * lag.k_y - v.rk_h * lag.k_h
    carried = (1 - v.npl) * (1 + lag.r_l) * (lag.l_bh + lag.l_bl) - (1 + lag.r_d) * lag.d
    bank = v.d - v.l_bh - v.l_bl + carried / v.pi_y - v.q * p.delta_h * p.h_b
    return firms + bank + v.t_s + v.t_bh - v.g - v.divs


def bank_cash_flow(v, lag, p):
    penalty = p.zet / 2 * (lag.car - p.nu) ** 2 * lag.eqb
    return (v.r_real * lag.l - lag.r * lag.dep - penalty) / v.infl - v.prof


IDENTITIES = {
    "deposit_withdrawal": depositors_budget,
    "deposit_withdrawal-oil_windfall": depositors_budget_with_windfall,
    "asset_liability": bank_owners_budget,
    "asset_liability-endogenous_default": bank_owners_budget,
    "macroprudential_housing": walras_law,
    **dict.fromkeys([*LOAN_LOSSES, "loan_losses-AT_same_quarter"], bank_cash_flow),
}


@pytest.mark.parametrize("case", IDENTITIES)
def test_accounts_add_up(solved, case):
    """None is an equation of the file. At order 3, halving the shocks must cut its gap 16-fold."""

    def largest_gap(scale):
        solution = solved(case, 3, shock_scale=scale).solution
        path = solution.simulate(40, seed=3)
        return IDENTITIES[case](path, path.shift(), solution.parameters).abs().max()

    scale = 0.1 if case == "macroprudential_housing" else 0.01
    assert largest_gap(scale) / largest_gap(scale / 2) == pytest.approx(16, rel=0.15)


def test_only_bm_books_unexpected_losses(solved):
    surprises = [abs(response(solved(case), "e_mu").r_real[1]) > 1e-9 for case in LOAN_LOSSES]
    assert surprises == [False, True, False]


def test_nobody_defaults_below_the_lowest_productivity(solved):
    result = solved("loan_losses-BM", om_lo=0.7)
    assert list(result.steady_state[["defr", "loss", "prem"]]) == [0, 0, 0]


def test_an_oil_windfall_raises_private_demand(solved):
    for case, sign in {"deposit_withdrawal": -1, "deposit_withdrawal-oil_windfall": 1}.items():
        assert (sign * response(solved(case), "e_oil").loc[:20, ["c", "inv"]] > 0).all(axis=None)


def test_chosen_default_responds_to_the_economy(solved):
    result = solved("asset_liability-endogenous_default")
    signs = [np.sign(response(result, shock).del_sb[1]) for shock in ("e_a", "e_m", "e_g")]
    assert signs == [-1, -1, 1]


@pytest.mark.parametrize("shock", ["e_mu", "e_c", "e_g"])
def test_same_quarter_production_lowers_the_threshold_in_a_slump(solved, shock):
    assert response(solved("loan_losses-AT"), shock, -1).om[1] > 0
    assert response(solved("loan_losses-AT_same_quarter"), shock, -1).om[1] < 0


def test_repo_lending_lets_investment_rise_at_first_with_capital_risk(solved):
    invest = response(solved("interbank_default-repo", 3), "e_sig_kb").invest
    assert invest[1] > 0 > invest[6]


@pytest.mark.parametrize("name", sorted({case.partition("-")[0] for case in OTHER_READINGS}))
def test_an_unknown_variant_is_refused(client, name):
    with pytest.raises(sp.ModelError, match="variant must be"):
        client.model(name, {"variant": "other"})
