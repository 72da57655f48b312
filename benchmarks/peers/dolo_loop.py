"""dolo's improved time iteration on irreversible investment. Runs in dolo's own environment.

Reads {"draws": [...], "shocks": [...]} as JSON, and writes the warm seconds a draw, the last
draw's path of consumption, and its mean error.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from dolo import yaml_import
from dolo.algos.improved_time_iteration import improved_time_iteration


def solve(model, draw, start):
    model.set_calibration(**draw)
    result = improved_time_iteration(model, dr0=start, verbose=False, tol=1e-6)
    assert result.x_converged
    return result.dr


def path_and_error(model, rule, shocks):
    """Of the worse equation: the Euler equation, or the floor with its multiplier."""
    alpha, beta, delta, gamma, _, rho, sigma, floor = model.calibration["parameters"]

    def choices(z, k):
        i, m = rule.eval_s(np.column_stack([z, k])).T
        return np.exp(z) * k**alpha - i, m, (1 - delta) * k + i

    z, k = np.zeros(len(shocks) + 1), np.full(len(shocks) + 1, model.calibration["k"])
    for t, shock in enumerate(shocks):
        z[t] = rho * z[t - 1] + sigma * shock
        k[t + 1] = choices(z[t : t + 1], k[t : t + 1])[2][0]
    z = z[:-1]
    gap = (k[1:] - (1 - delta) * k[:-1]) / floor - 1
    c, m, k = choices(z, k[:-1])
    nodes = np.linspace(-4.5, 4.5, 41)
    weights, expected = np.exp(-(nodes**2) / 2), 0
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        ahead = rho * z + sigma * node
        next_c, next_m, _ = choices(ahead, k)
        gross = alpha * np.exp(ahead) * k ** (alpha - 1) + (1 - delta) * (1 - next_m)
        expected += weight * beta * (c / next_c) ** gamma * gross
    return c, max(np.abs(x).mean() for x in (1 - m - expected, np.minimum(m, gap)))


def main():
    given = json.load(sys.stdin)
    model = yaml_import(str(Path(__file__).with_name("irreversible_investment.yaml")))
    base = solve(model, {}, None)
    solve(model, given["draws"][0], base)  # numba compiles
    seconds = {}
    for label, start in (("from the steady state", None), ("from the base solution", base)):
        started = time.perf_counter()
        rule = [solve(model, draw, start) for draw in given["draws"]][-1]
        seconds[label] = (time.perf_counter() - started) / len(given["draws"])
    consumption, error = path_and_error(model, rule, given["shocks"])
    print(json.dumps({"seconds": seconds, "consumption": consumption.tolist(), "error": error}))


if __name__ == "__main__":
    main()
