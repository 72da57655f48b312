"""What a global solve says while it runs."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """`str` makes one line of it."""

    #: The draw's position, as in `Result.index`; None for the base solution of a batch.
    index: int | None
    #: What the solver is doing, in words for people.
    stage: str
    step: int
    #: The share of the shocks' size that continuation has reached.
    shock_scale: float
    #: The latest estimate of the worst equation's mean error, or NaN.
    error: float
    #: Since this draw's solve began.
    seconds: float

    def __str__(self) -> str:
        parts = [self.stage]
        if self.step:
            parts.append(f"step {self.step}")
        if self.shock_scale < 1:
            parts.append(f"shocks at {self.shock_scale:.0%}")
        if math.isfinite(self.error):
            parts.append(f"error {self.error:.1e}")
        return ", ".join([*parts, f"{self.seconds:.0f} s"])
