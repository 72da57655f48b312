"""Tables and progress on the terminal. Users' text is never read as markup."""

import math
from collections.abc import Iterable, Iterator
from typing import TypeVar

import pandas as pd
from rich import box, progress
from rich.console import Console
from rich.status import Status
from rich.table import Table
from rich.text import Text

Item = TypeVar("Item")

_errors = Console(stderr=True, highlight=False)


def remark(kind: str, message: str) -> None:
    colour = "yellow" if kind == "warning" else "dim"
    _errors.print(Text.assemble((f"{kind}: ", colour), message), soft_wrap=True)


def working(message: str) -> Status:
    return _errors.status(Text(message))


def with_progress(items: Iterable[Item], total: int) -> Iterator[Item]:
    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    with progress.Progress("Solving", *columns, console=_errors) as bar:
        yield from bar.track(items, total)


def show_table(frame: pd.DataFrame, title: str = "") -> None:
    table = Table(
        title=Text(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False
    )
    table.add_column(Text(str(frame.index.name or "")), overflow="fold")
    for name in frame.columns:
        numeric = pd.api.types.is_numeric_dtype(frame[name])
        table.add_column(Text(str(name)), justify="right" if numeric else "left", overflow="fold")
    for row in frame.itertuples():
        table.add_row(*(Text(_cell(value)) for value in row))
    table.min_width = len(title)
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 160
    console.print(table)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.6g}"
    return str(value)
