"""How a model meets its data. The server's front imports this, so it must not need JAX."""

from dataclasses import dataclass

from saddlepath_models.estimation import Estimation


@dataclass(frozen=True)
class Observation:
    observables: tuple[str, ...]
    logged: frozenset[str] = frozenset()  # the variables that are linearised in logs
    demeaned: bool = False  # the data are deviations from the steady state
    presample: int = 0  # periods that only start the filter
    wide_start: bool = False  # a variance of 10 for each state, not the stationary one
    first_period: int = 1  # where trends start counting
    freeze: bool = False


def prior_tail(estimation: Estimation) -> float:
    """The share of each prior that is cut off at either end."""
    return estimation.options.get("prior_trunc", 1e-10)
