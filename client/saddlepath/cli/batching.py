"""`saddlepath batch`."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from saddlepath import batch_files
from saddlepath.cli import common, display
from saddlepath.errors import RequestError, Status
from saddlepath.model import Model
from saddlepath.results import Result
from saddlepath.solution import Solution
from saddlepath.tables import read_table


def check_arguments(out: Path, draws: Path | None, outputs: str) -> list[str]:
    """The outputs, as a list."""
    batch_files.check_destination(out)
    if draws and draws.resolve() == out.resolve():
        raise RequestError(f"{out}: the results would replace the draws")
    wanted = common.listed(outputs)
    if "solution" in wanted:
        raise RequestError("a solution does not fit in a table; use solve_many and Solution.save")
    return wanted


def run(
    model: Model,
    source: Path | int,
    fixed: Mapping[str, float],
    options: Mapping[str, Any],
    start: Solution | bool,
    outputs: list[str],
    out: Path,
) -> None:
    """`source` is a table of draws, or how many to take from the prior.

    `start` is a solution for global solves to begin from, or whether to use the one at `fixed`.
    """
    for name in fixed.keys() - set(model.settable):
        raise RequestError(f"--set: the model has no parameter '{name}'")
    if isinstance(source, Path):
        draws = read_table(source, model.settable)
    else:
        draws = model.sample_prior(source, options["seed"])
    if draws.empty:
        raise RequestError(f"{source}: has no draws")
    draws = draws.assign(**fixed)
    if model.constraints and options["method"] == "perturbation" and "binding_share" not in outputs:
        advice = "add the output binding_share to see how often paths break them"
        display.remark("note", f"perturbation ignores that constraints switch; {advice}")

    tally, started = _Tally(source, draws.index), time.perf_counter()
    bar, is_global = display.Bar(len(draws)), options["method"] == "global"
    base = fixed if is_global and start is True else None
    results = model.solve_many(
        draws, outputs=outputs, start=start, base=base, progress=bar.tell, **options
    )
    provenance = {"model": model.name, "model_id": model.id, "outputs": outputs, **options}
    if is_global:
        provenance["start"] = (
            "given" if isinstance(start, Solution) else "base" if start else "cold"
        )
    try:
        counted = bar.track(tally.watch(results))
        batch_files.write_batch(out, counted, list(draws.columns), provenance)
    except BaseException:
        partial = batch_files.partial_path(out)
        if tally.counts:
            display.remark("note", f"the draws that were finished are in {partial}")
        else:
            partial.unlink(missing_ok=True)
        raise
    tally.show(f"{len(draws):,} draws in {time.perf_counter() - started:.1f} s")
    display.remark("note", f"wrote {out}")


class _Tally:
    def __init__(self, source: Path | int, rows: "pd.Index[int]") -> None:
        self._source, self._rows = source, rows
        self.counts: Counter[Status] = Counter()
        self._examples: dict[Status, str] = {}
        self._warned, self._first_warning = 0, ""

    def watch(self, results: Iterable[Result]) -> Iterator[Result]:
        for result in results:
            if result.status is Status.INVALID_PARAMETERS and isinstance(self._source, Path):
                result.message += f" ({self._source.name}, row {self._rows[result.index]})"
            self.counts[result.status] += 1
            self._examples.setdefault(
                result.status, result.message and f"draw {result.index}: {result.message}"
            )
            if result.warnings:
                self._warned += 1
                self._first_warning = self._first_warning or result.warnings[0]
            yield result

    def show(self, title: str) -> None:
        rows = {
            str(status): (count, f"{count / self.counts.total():.1%}", self._examples[status])
            for status, count in self.counts.most_common()
        }
        table = pd.DataFrame.from_dict(rows, "index", columns=["draws", "share", "first example"])
        display.show_table(table.rename_axis("status"), title)
        if self._warned:
            display.remark(
                "warning", f"{self._warned:,} draws have warnings, such as: {self._first_warning}"
            )
