"""Why a draw has no answer."""

from enum import StrEnum
from typing import NamedTuple


class Status(StrEnum):
    OK = "ok"
    INVALID_PARAMETERS = "invalid_parameters"
    NO_STEADY_STATE = "no_steady_state"
    INDETERMINATE = "indeterminate"
    NO_STABLE_SOLUTION = "no_stable_solution"
    NOT_CONVERGED = "not_converged"
    INACCURATE = "inaccurate"


class Verdict(NamedTuple):
    status: Status = Status.OK
    message: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return self.status is Status.OK

    def warned(self, *warnings: str) -> "Verdict":
        return self._replace(warnings=(*self.warnings, *warnings))
