import asyncio
import itertools

import pytest

import saddlepath as sp
from saddlepath import aio


def test_the_asyncio_client_solves_streams_and_fails_like_the_other(client):
    async def draws(answers):
        yield {"alpha": 0.5}
        for _ in itertools.count():  # each draw waits for the last one's result
            yield {"alpha": (await answers.get()) / 2}

    async def work():
        model = await aio.Client(client).model("growth")
        solutions = await asyncio.gather(
            *(model.solve(order=1, parameters={"alpha": alpha}) for alpha in (0.5, 0.25))
        )
        assert [x.steady_state.k for x in solutions] == pytest.approx([0.48**2, 0.24 ** (4 / 3)])
        assert (await solutions[0].stochastic_steady_state).k == pytest.approx(0.48**2)
        assert (await solutions[0].irf("e", 3)).z.tolist() == pytest.approx([0.02, 0.018, 0.0162])
        with pytest.raises(sp.SolveError, match="no_stable_solution"):
            await model.solve(order=1, parameters={"rho": 2})

        answers, seen = asyncio.Queue(), []
        async for result in model.solve_many(draws(answers), order=1, outputs=["steady_state"]):
            seen.append(alpha := result.parameters["alpha"])
            assert result.steady_state.k == pytest.approx((0.96 * alpha) ** (1 / (1 - alpha)))
            if result.index == 2:
                break
            answers.put_nowait(alpha)
        assert seen == [0.5, 0.25, 0.125]
        many = model.solve_many(await model.sample_prior(1500), order=1, outputs=[])
        assert [result.index async for result in many] == list(range(1500))

    asyncio.run(work())
