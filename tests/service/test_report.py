"""The options of `stoch_simul`, on a model whose logarithm is an AR(1) process."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import saddlepath as sp
from saddlepath.cli import solving

RHO, STD, LEVEL = 0.8, 0.02, 5.0
MODEL = f"""var y z; varexo e u;
model; log(y/{LEVEL}) = {RHO}*log(y(-1)/{LEVEL}) + e; z = y + u; end;
steady_state_model; y = {LEVEL}; z = y; end;
shocks; var e; stderr {STD}; var u; stderr 1; end;
histval; y(0) = 10; end;
stoch_simul(order=1, loglinear, hp_filter=1600, relative_irf, irf=3, irf_shocks=(e), ar=2, nocorr,
    periods=7, conditional_variance_decomposition=[1:2]) y;"""


def filtered_std():
    def density(frequency):
        gain = 4 * 1600 * (1 - np.cos(frequency)) ** 2
        return (gain / (1 + gain)) ** 2 / (1 + RHO**2 - 2 * RHO * np.cos(frequency))

    return STD * np.sqrt(quad(density, 0, np.pi)[0] / np.pi)


def test_solve_follows_the_options(model_from, tmp_path, capsys):
    solving.run(model_from(MODEL), {}, {}, tmp_path / "out", as_json=True)
    printed = json.loads(capsys.readouterr().out)
    report = printed["stoch_simul"]
    assert "correlations" not in report
    assert list(report["moments"]) == ["y"]
    assert report["moments"]["y"]["mean"] == pytest.approx(np.log(LEVEL))
    assert report["moments"]["y"]["std"] == pytest.approx(filtered_std())
    assert list(report["autocorrelations"]["y"]) == ["1", "2"]
    assert report["conditional_variance_decomposition"]["2"]["y"]["e"] == pytest.approx(1)
    responses = pd.read_csv(tmp_path / "out" / "stoch_simul" / "irf.csv")
    assert responses.shock.to_list() == ["e"] * 3
    assert responses.y.to_list() == pytest.approx([100, 100 * RHO, 100 * RHO**2])
    assert len(report["simulation"]) == 7
    assert report["simulation"]["1"]["y"] == pytest.approx(np.log(LEVEL) + RHO, abs=5 * STD)
    assert printed["moments"]["y"]["std"] == pytest.approx(LEVEL * STD / np.sqrt(1 - RHO**2))


def test_an_order_beyond_three_must_be_replaced(model_from):
    with pytest.raises(sp.RequestError, match="the file asks for order 4"):
        model_from(MODEL.replace("order=1", "order=4")).solve()
