"""Responses under several scenarios: parameter sets, variants, methods or models."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from saddlepath.errors import RequestError
from saddlepath.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def overlay(
    scenarios: Mapping[str, Solution],
    shock: str,
    variables: Sequence[str] | None = None,
    periods: int | None = None,
    **options: Any,
) -> "Figure":
    """A panel for each variable and a line for each scenario that has it.

    The options are those of `Solution.irf`, such as `size` and `units`.
    """
    from saddlepath import plots

    given = list(scenarios.values()) if isinstance(scenarios, Mapping) else []
    if not given or not all(isinstance(x, Solution) for x in given):
        raise RequestError("the scenarios must map labels to one or more solutions")
    models = [x.model for x in given]
    shown = plots.chosen_variables(models[0], None)
    if variables is not None:
        shown = [variables] if isinstance(variables, str) else list(variables)
    for name in shown or [""]:
        if not any(name in model.variables for model in models):
            raise RequestError(f"no scenario has a variable '{name}' to plot")
    paths: dict[str, pd.DataFrame] = {}
    for label, solution in scenarios.items():
        if shock not in solution.model.shocks:
            raise RequestError(f"the scenario '{label}' has no shock '{shock}'")
        paths[str(label)] = solution.irf(shock, periods, **options).reindex(columns=shown)
    size, units = options.get("size", 1), options.get("units", "deviations")
    names = {name: text for model in models[::-1] for name, text in model.long_names.items()}
    return plots.plot_paths(paths, plots.response_title(models[0], shock, size, units=units), names)
