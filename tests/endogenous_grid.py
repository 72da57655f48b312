"""Carroll's (2006) endogenous-grid method for two models, sharing no code with the product.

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
