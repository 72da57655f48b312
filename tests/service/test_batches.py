import itertools
import queue
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import saddlepath as sp

STEADY = ["steady_state"]


@pytest.fixture(scope="module")
def growth(client):
    return client.model("growth")


def capital(alpha):
    return (0.96 * alpha) ** (1 / (1 - alpha))


def test_thousands_of_draws_come_back_in_order(growth):
    draws = pd.DataFrame({"alpha": np.linspace(0.1, 0.9, 9000)}, index=np.arange(9000) + 7)
    results = list(growth.solve_many(draws, outputs=STEADY))
    assert [result.index for result in results] == list(range(9000))
    found = [result.arrays()["steady_state"].values[0, 1] for result in results]
    np.testing.assert_allclose(found, capital(draws.alpha), rtol=1e-12)
    assert results[0].moments is results[0].solution is None


def test_a_bad_draw_gets_its_status_and_alters_no_other(growth):
    good = [{"alpha": alpha, "rho": 0.5} for alpha in (0.2, 0.3, 0.4)]
    bad = {
        "did you mean 'alpha'": ({"alfha": 0.3}, "invalid_parameters"),
        "'alpha' is nan": ({"alpha": np.nan, "rho": 0.5}, "invalid_parameters"),
        "'rho' is 'high'": ({"alpha": 0.3, "rho": "high"}, "invalid_parameters"),
        "this is a float": (0.3, "invalid_parameters"),
        "steady state of 'c'": ({"alpha": -0.3, "rho": 0.5}, "no_steady_state"),
        "modulus 1.2": ({"alpha": 0.3, "rho": 1.2}, "no_stable_solution"),
    }
    draws = [good[0], *(draw for draw, _ in bad.values()), *good[1:]]
    first, *failed, second, third = growth.solve_many(draws, order=3)
    for result, (cause, (_, status)) in zip(failed, bad.items(), strict=True):
        assert (result.status, result.moments) == (status, None)
        assert cause in result.message
    for result, draw in zip((first, second, third), good, strict=True):
        (alone,) = growth.solve_many([draw], order=3)
        pd.testing.assert_frame_equal(result.moments, alone.moments, check_exact=True)


def test_an_endless_stream_is_read_only_so_far_ahead(growth):
    taken = itertools.count()
    results = growth.solve_many(({"rho": 0.5 + 0 * i} for i in taken), outputs=STEADY)
    assert [result.index for result in itertools.islice(results, 10)] == list(range(10))
    time.sleep(1)
    assert next(taken) < 8000
    results.close()
    assert growth.solve().status == "ok"


def test_a_draw_may_wait_for_the_last_result(growth):
    draws, seen = queue.Queue(), []
    draws.put({"alpha": 0.5})
    for result in growth.solve_many(iter(draws.get, None), outputs=STEADY):
        seen.append(result.steady_state.k)
        draws.put({"alpha": seen[-1]} if len(seen) < 2 else None)
    assert seen == pytest.approx([capital(0.5), capital(capital(0.5))])


def test_an_error_in_the_draws_arrives_after_the_earlier_results(growth):
    results = growth.solve_many(({"rho": 1 / n} for n in (2, 3, 0)), outputs=STEADY)
    assert [next(results).ok, next(results).ok] == [True, True]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_no_draws_no_results(growth):
    assert list(growth.solve_many([])) == list(growth.solve_many(pd.DataFrame())) == []


def test_threads_share_a_client(growth):
    alphas = np.linspace(0.2, 0.6, 16)
    with ThreadPoolExecutor(8) as threads:
        found = threads.map(lambda a: growth.solve(parameters={"alpha": a}).steady_state.k, alphas)
    assert list(found) == pytest.approx(capital(alphas))


def test_arrays_above_the_message_limit_travel_whole(growth):
    shocks = np.random.default_rng(0).standard_normal(600_000)
    path = growth.solve().simulate(shocks={"e": shocks})
    np.testing.assert_allclose(path.z - 0.9 * path.z.shift(fill_value=0), 0.02 * shocks, atol=1e-15)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda m: m.solve(order=4), "from 1 to 3"),
        (lambda m: m.solve(method="globl"), "choose from"),
        (lambda m: m.solve(method="global", order=2), "only to perturbation"),
        (lambda m: m.solve(tolerance=1e-3), "only to the global"),
        (lambda m: m.solve(method="global", cover={"c": (0, 1)}), "no state 'c'"),
        (lambda m: m.solve_many([], outputs=["momets"]), "no output"),
        (lambda m: m.solve_many({"alpha": 0.3}), "iterable of mappings"),
        (lambda m: m.solve().irf("ee"), "did you mean 'e'"),
        (lambda m: m.solve().simulate(0), "periods"),
        (lambda m: m.solve().simulate(10**9), "the limit is"),
        (lambda m: m.solve().simulate(shocks={"e": [0, np.nan]}), "period 2"),
        (lambda m: m.solve().simulate(shocks={"u": [0]}), "no shock 'u'"),
        (lambda m: m.solve().simulate(initial={"K": 1}), "did you mean 'k'"),
    ],
)
def test_bad_arguments_are_explained(growth, mistake, cause):
    with pytest.raises(sp.RequestError, match=cause):
        mistake(growth)
