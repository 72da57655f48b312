"""`saddlepath batch --summary`."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from saddlepath.batch_files import as_spreadsheet_text
from saddlepath.cli import display
from saddlepath.errors import RequestError
from saddlepath.model import Model
from saddlepath.results import Result
from saddlepath.summary import Summary

_USUAL_VARIABLES = 12


class Summarizer:
    """Without a folder it does nothing."""

    def __init__(self, model: Model, folder: Path | None) -> None:
        self._model, self._folder, self._summary = model, folder, Summary()
        if folder:
            folder.mkdir(parents=True, exist_ok=True)  # a bad path should not wait for the batch

    def watch(self, results: Iterable[Result]) -> Iterator[Result]:
        for result in results:
            if self._folder:
                self._summary.add(result)
            yield result

    def write(self) -> None:
        if not (folder := self._folder):
            return
        summary, failure = self._summary, self._summary.failure_drivers()
        statuses = summary.statuses.assign(
            message=summary.statuses.message.map(as_spreadsheet_text)
        )
        tables = {"statuses": statuses, "failure_drivers": failure}
        display.write_tables(tables, folder)
        for output in (x for x in summary.outputs if not x.endswith("_se")):
            table = summary.quantiles(output)
            if output in ("accuracy", "binding_share"):  # their labels are users' text
                table = table.rename(index=as_spreadsheet_text)
            table.to_csv(folder / f"quantiles_{output}.csv")
        if drivers := self._drivers():
            pd.concat(drivers, names=["variable", "statistic"]).to_csv(folder / "drivers.csv")
        if any(x.startswith("irf") for x in summary.outputs):
            for shock in self._model.shocks:
                summary.plot_irf(shock).savefig(folder / f"bands_{shock}.png", dpi=110)
        if len(failure):
            display.show_table(failure.head(5).round(4), "What sets the failed draws apart")
        display.remark("note", f"wrote the summary to {folder}")

    def _drivers(self) -> dict[tuple[str, str], pd.DataFrame]:
        found, variables = {}, self._model.reported_variables[:_USUAL_VARIABLES]
        for key in itertools.product(variables, ("mean", "std")):
            with contextlib.suppress(RequestError):  # too few draws have this moment
                found[key] = self._summary.drivers("moments", *key)
        return found
