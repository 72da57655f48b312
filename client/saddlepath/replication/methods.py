"""The part of a report that shows what changes when constraints bind only occasionally."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from saddlepath.comparison import RECIPES
from saddlepath.errors import SaddlepathError, SolutionWarning, SolveError
from saddlepath.replication.bench import Bench
from saddlepath.replication.page import Number, Page, badge, figure_text, table, tag
from saddlepath.replication.results import plot_responses, shock_text
from saddlepath.solution import Solution

LABELS = {
    "order1": "Order 1",
    "order3": "Order 3",
    "piecewise": "Piecewise",
    "global": "Global",
}


@dataclass
class Run:
    """What one method gave. Only a solution that is ok has numbers."""

    status: str
    remarks: list[str] = field(default_factory=list)
    seconds: float = math.nan
    errors: "pd.Series[float] | None" = None  # log10 of each equation's mean error
    solution: Solution | None = None
    numbers: dict[str, "pd.Series[float]"] = field(default_factory=dict)
    response: pd.DataFrame | None = None


def run(bench: Bench, method: str, tell: Callable[[object], None], **options: Any) -> Run:
    setting, started = bench.paper.switching, time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SolutionWarning)
        try:
            solution = bench.solution().model.solve(
                parameters=setting.parameters, progress=tell, **RECIPES[method], **options
            )
            found = _measured(bench, solution)
        except SolveError as error:
            found = Run(str(error.status), [error.message])
            if error.solution is not None:
                found.errors = error.solution.accuracy["mean_log10"]
        except SaddlepathError as error:  # the other methods' results are worth keeping
            found = Run("error", [str(error)])
    said = (str(x.message) for x in caught if x.category is SolutionWarning)
    # The table of shares says the first, and the setting implies the second.
    needless = ("perturbation assumes", "the assignments of")
    found.remarks += [x for x in dict.fromkeys(said) if not x.startswith(needless)]
    found.seconds = time.perf_counter() - started
    return found


def _measured(bench: Bench, solution: Solution) -> Run:
    rest, moments = solution.steady_state, solution.moments()
    gaps = {"mean": moments["mean"] - rest, "std": moments["std"]}
    gaps["stochastic_steady_state"] = solution.stochastic_steady_state - rest
    gaps |= {x: moments[x] for x in ("mean_se", "std_se") if x in moments}
    scaled = bench.scaled(pd.DataFrame(gaps).T, rest).T
    numbers = {str(name): column for name, column in scaled.items()}
    numbers["binding_share"] = 100 * solution.binding_share
    shock, size = bench.switching_impulse
    response = solution.irf(shock, bench.paper.horizon, size=size)
    errors = solution.accuracy["mean_log10"]
    return Run("ok", [], math.nan, errors, solution, numbers, bench.scaled(response, rest))


def add_methods(page: Page, bench: Bench, runs: dict[str, Run]) -> None:
    setting = bench.paper.switching
    page.section("When the constraints bind only occasionally")
    values = ", ".join(f"`{name}` = {value:g}" for name, value in setting.parameters.items())
    page.text(
        "The paper, like any perturbation, keeps each constraint in its steady state's regime. The "
        "piecewise method lets constraints switch but ignores risk, and the global method has "
        f"both. The setting is {values or 'that of the model file'}. {setting.note}"
    )
    records = [
        (k, x.status, *_error_summary(x.errors), x.seconds, "; ".join(x.remarks))
        for k, x in runs.items()
    ]
    columns = ["method", "status", "median_log10", "worst_log10", "worst_equation", "seconds"]
    page.keep("methods", pd.DataFrame(records, columns=[*columns, "remarks"]))
    header = ["Method", "Status", "Median error", "Worst error", "Worst equation", "Seconds"]
    rows = [
        [LABELS[k], badge(status), round(median, 1), round(worst, 1), name, round(seconds, 0)]
        for k, status, median, worst, name, seconds, _ in records
    ]
    page.add(table(header, rows))
    page.text(
        "An error is log10 of an equation's mean residual over its largest term, so −3 is 0.1%. "
        "A linear method has an error near 0 in an equation whose terms are all of second order. "
        "The seconds include compilation and the simulations behind these tables.",
        kind="note",
    )
    for method, x in runs.items():
        failed = x.status not in ("ok", "left out")
        for remark in x.remarks:
            lead = f"{LABELS[method]}{' has no usable solution' * failed}: "
            page.text(tag("b", lead), remark, kind="alert" if failed else "note")
    solved = {LABELS[k]: x for k, x in runs.items() if x.solution is not None}
    if solved:
        _add_numbers(page, bench, solved)


def _error_summary(errors: "pd.Series[float] | None") -> tuple[float, float, str]:
    if errors is None or errors.isna().any():
        return math.nan, math.nan, ""
    return float(errors.median()), float(errors.max()), str(errors.idxmax())


def _estimate(found: Run, name: str, variable: str) -> Number:
    value, errors = found.numbers[name][variable], found.numbers.get(f"{name}_se")
    text = figure_text(0.0 if abs(value) < 1e-9 else value, 3)
    if errors is not None and errors[variable] > 1e-9:
        text += " " + tag("span", f"± {figure_text(errors[variable], 1)}", kind="note")
    return Number(text)


def _add_numbers(page: Page, bench: Bench, solved: dict[str, Run]) -> None:
    setting, model = bench.paper.switching, bench.solution().model

    def side_by_side(name: str) -> pd.DataFrame:
        frame = pd.DataFrame({label: x.numbers[name] for label, x in solved.items()})
        errors = {k: x.numbers.get(f"{name}_se") for k, x in solved.items()}
        saved = frame.assign(**{f"{k} se": x for k, x in errors.items() if x is not None})
        units = "%" if name == "binding_share" else frame.index.map(bench.unit)
        page.keep(f"methods_{name}", saved.assign(unit=units).reset_index())
        return frame

    page.add(tag("h3", "Per cent of periods in which a constraint binds"))
    page.text(
        "A perturbation's constraint counts as switched where its paths break it.", kind="note"
    )
    shares = side_by_side("binding_share").round(1)
    rows: list[list[object]] = [
        [bench.name(name), f"`{model.constraints[name]}`", *shares.loc[name]]
        for name in shares.index
    ]
    page.add(table(["Constraint", "Binds when", *solved], rows))
    for name, title in {
        "std": "Standard deviations",
        "mean": "Means, less the deterministic steady state",
        "stochastic_steady_state": "The stochastic steady state, less the deterministic one",
    }.items():
        if (side_by_side(name).abs() < 1e-9).all(axis=None):
            continue  # methods that ignore risk rest at the deterministic steady state
        page.add(tag("h3", title))
        rows = [
            [
                f"{bench.name(x)} `{x}`",
                bench.unit(x),
                *(_estimate(y, name, x) for y in solved.values()),
            ]
            for x in setting.shown.split()
        ]
        page.add(table(["Variable", "Unit", *solved], rows))
    page.text("Simulated moments come with their standard errors; the rest are exact.", kind="note")
    paths = {label: x.response for label, x in solved.items() if x.response is not None}
    page.add(tag("h3", "A large shock"))
    caption = (
        f"Responses to {shock_text(*bench.switching_impulse)}, the shock that moves "
        f"`{setting.bounded}` furthest towards its bound. Each method begins at its own rest."
    )
    page.figure(plot_responses(bench, paths, setting.shown), caption)
    page.keep("methods_responses", pd.concat(paths, names=["method"]).reset_index())
