"""Carroll's (2006) endogenous-grid method for four models, sharing no code with the product.

The log of income or productivity follows an AR(1), here on a fine even grid. A policy is a table
over (that grid, last period's debt or capital), interpolated linearly.
"""

import numpy as np
from scipy.interpolate import RegularGridInterpolator


def exogenous_grid(rho, sigma, count=161):
    z = np.linspace(-6.5, 6.5, count) * sigma / np.sqrt(1 - rho**2)
    density = np.exp(-0.5 * ((z - rho * z[:, None]) / sigma) ** 2)
    return z, density / density.sum(1, keepdims=True)


def converge(update, table):
    for _ in range(2000):
        table, old = update(table), table
        if np.abs(table - old).max() < 1e-9:
            return table
    raise AssertionError("the reference solution does not converge")


def borrowing_limit(p, span=4):
    """The debt that the household would choose if the limit spared today."""
    z, chances = exogenous_grid(p.rho, p.sigma)
    debt = p.limit - span * np.linspace(1, 0, 500) ** 2
    wishes = np.append(debt, p.limit + 1)
    income = np.exp(z)[:, None]

    def update(wish):
        consumption = income + np.minimum(wish, p.limit) - p.R * debt
        today = (p.beta * p.R * chances @ consumption**-p.gamma) ** (-1 / p.gamma)
        inherited = (income + debt - today) / p.R
        beyond = inherited[:, -1:] + (inherited[:, -1:] - inherited[:, -2:-1]) / np.diff(debt)[-1]
        return np.array([np.interp(debt, row, wishes) for row in np.hstack([inherited, beyond])])

    return RegularGridInterpolator((z, debt), converge(update, debt + 0 * income))


def irreversible_investment(p, steady_capital):
    """The capital that would be chosen if the floor spared today."""
    z, chances = exogenous_grid(p.rho, p.sigma)
    capital = steady_capital * np.linspace(0.7, 1.45, 500)
    output = np.exp(z)[:, None] * capital**p.alpha
    wealth = output + (1 - p.delta) * capital
    least = (1 - p.delta) * capital + p.phi * p.delta * steady_capital

    def wish(marginal_value):
        needed = marginal_value ** (-1 / p.gamma) + capital
        return np.array([np.interp(w, row, capital) for w, row in zip(wealth, needed, strict=True)])

    def update(marginal_value):
        chosen = np.maximum(wish(marginal_value), least)
        installed = np.array(
            [np.interp(k, capital, row) for k, row in zip(chosen, marginal_value, strict=True)]
        )
        rent = (wealth - chosen) ** -p.gamma * p.alpha * output / capital
        return p.beta * chances @ (rent + (1 - p.delta) * installed)

    start = (output - p.delta * capital) ** -p.gamma
    return RegularGridInterpolator((z, capital), wish(converge(update, start)))


def default_share(p):
    """The debt that is chosen."""
    z, chances = exogenous_grid(p.rho, p.sigma)
    debt, income = np.linspace(0.1, 1.1, 600), np.exp(z)[:, None]
    share = np.clip(p.chi * (debt / income - p.threshold), 0, p.cap)
    price, cash = chances @ (1 - share) / p.R, income - (1 + share) * debt

    def choice(consumption):
        today = (p.beta * chances @ ((1 + share) * consumption**-p.gamma) / price) ** (-1 / p.gamma)
        rows = list(zip(-cash, price * debt - today, today, strict=True))
        return np.array([[np.interp(x, xp, debt), np.interp(x, xp, c)] for x, xp, c in rows])

    consumption = converge(lambda c: choice(c)[:, 1], income - 0.05 * debt)
    return RegularGridInterpolator((z, debt), choice(consumption)[:, 0])


def collateral(p):
    """The debt that is chosen: the lesser of the wish and the limit at the price that it brings."""
    z, chances = exogenous_grid(p.rho, p.sigma, 241)
    debt, income = np.linspace(0.4, 0.95, 700), np.exp(z)[:, None]

    def marginal_utility(traded):
        basket = (p.omega * traded ** (1 - 1 / p.xi) + 1 - p.omega) ** (p.xi / (p.xi - 1))
        return p.omega * basket ** (1 / p.xi - p.gamma) * traded ** (-1 / p.xi)

    def consumption(chosen):
        return np.maximum(income + chosen - p.R * debt, 0.05)

    def limit(chosen):
        price = (1 / p.omega - 1) * consumption(chosen) ** (1 / p.xi)
        return np.minimum(p.kappa * (income + price), 1)  # with little debt there is no limit

    most, levels = converge(limit, 0 * income * debt), np.linspace(2, 0.04, 4000)

    def update(chosen):
        expected = p.beta * p.R * chances @ marginal_utility(consumption(chosen))
        inherited = (income + debt - np.interp(expected, marginal_utility(levels), levels)) / p.R
        return np.minimum([np.interp(debt, row, debt) for row in inherited], most)

    return RegularGridInterpolator((z, debt), converge(update, np.minimum(most, debt)))


def simulate(wish, bound, choose, start, p, normal):
    """Paths [period, path] of the exogenous state, last period's stock, today's, and binding."""
    z, stock, rows = np.zeros(normal.shape[1]), np.full(normal.shape[1], start), []
    for shock in normal:
        z = p.rho * z + p.sigma * shock
        wanted = wish(np.column_stack([z, stock]))
        chosen = choose(wanted, bound(stock))
        rows.append((z, stock, chosen, chosen != wanted))
        stock = chosen
    return np.array(rows).swapaxes(0, 1)
