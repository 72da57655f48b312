"""Read tables of numbers as spreadsheets, R and MATLAB save them."""

import math
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path

import pandas as pd

from saddlepath.errors import RequestError
from saddlepath.table_formats import Rows, readings

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SPELLINGS = str.maketrans({"−": "-", "٫": ".", "\u200e": "", "\u200f": "", "\ufeff": ""})
_INDEX_HEADINGS = re.compile(r"|draw|index|row|period|unnamed: 0")


def read_table(path: str | os.PathLike[str], names: Iterable[str]) -> pd.DataFrame:
    """A CSV, TSV, Excel, Parquet or MATLAB file whose columns are some of `names`.

    Headings may be padded or differently cased; a title, empty rows and an index column are
    dropped. A cell that is no number stays text. The index holds each row's line in the file.
    """
    path, known = Path(path), list(names)
    found = readings(path)
    if isinstance(found, pd.DataFrame):
        frame = found.set_axis(pd.RangeIndex(1, len(found) + 1))
    else:
        frame = _from_rows(path, found, known)
    return _with_known_columns(path, frame, known)


def _clean(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_SPELLINGS).strip()


def _match(heading: str, known: Sequence[str]) -> str | None:
    """Case is ignored unless that makes two names alike."""
    alike = (
        [heading] if heading in known else [x for x in known if x.casefold() == heading.casefold()]
    )
    return alike[0] if len(alike) == 1 else None


def _from_rows(path: Path, alternatives: list[Rows], known: list[str]) -> pd.DataFrame:
    def cleaned(rows: Rows) -> Rows:
        trimmed = ((line, [_clean(cell) for cell in row]) for line, row in rows)
        return [(line, row) for line, row in trimmed if any(row)]

    # The header is the early row, under whichever reading, that names the most of `known`.
    candidates = [
        (sum(_match(cell, known) is not None for cell in row), -line, len(row), -rank)
        for rank, rows in enumerate(alternatives)
        for line, row in cleaned(rows[:50])
    ]
    if not candidates:
        raise RequestError(f"{path}: is empty")
    matches, line, _, rank = max(candidates)
    (_, header), *body = [row for row in cleaned(alternatives[-rank]) if row[0] >= -line]
    if len(header) == 1 and matches and not rank:  # a comma can then only be a decimal mark
        body = [(number, [",".join(row)] if len(row) == 2 else row) for number, row in body]
    elif rank and body and all(len(row) == len(header) + 1 and row[-1] for _, row in body):
        header = ["", *header]  # R leaves its row names without a heading
    for number, row in body:
        if any(row[len(header) :]):
            raise RequestError(
                f"{path}:{number}: has {len(row)} cells, and the header {len(header)}"
            )
    cells = [[*row, *[""] * len(header)][: len(header)] for _, row in body]
    lines = [number for number, _ in body]
    comma = _uses_decimal_comma(path, cells, lines)
    numbers = [[_number(cell, comma) for cell in row] for row in cells]
    return pd.DataFrame(numbers, index=lines, columns=header)


def _uses_decimal_comma(path: Path, cells: list[list[str]], lines: list[int]) -> bool:
    commas = [
        (line, cell)
        for line, row in zip(lines, cells, strict=True)
        for cell in row
        if "," in cell and _NUMBER.fullmatch(cell.replace(",", "."))
    ]
    if not commas or any("." in cell and _NUMBER.fullmatch(cell) for row in cells for cell in row):
        return False
    if all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas):
        line, cell = commas[0]
        raise RequestError(
            f"{path}:{line}: is the comma in {cell} a decimal mark? Write it with a point"
        )
    return True


def _number(cell: str, decimal_comma: bool) -> float | str:
    plain = cell.replace(",", ".") if decimal_comma else cell
    if _NUMBER.fullmatch(plain):
        return float(plain)
    return cell or math.nan


def _with_known_columns(path: Path, frame: pd.DataFrame, known: list[str]) -> pd.DataFrame:
    kept: dict[str, int] = {}
    for position, heading in enumerate(_clean(str(column)) for column in frame.columns):
        name = _match(heading, known)
        if name in kept:
            raise RequestError(f"{path}: has two columns for '{name}'")
        if name:
            kept[name] = position
        elif position == 0 and _INDEX_HEADINGS.fullmatch(heading.casefold()):
            continue
        elif heading or frame.iloc[:, position].notna().any():
            close = get_close_matches(heading, known, n=1)
            hint = f"; did you mean '{close[0]}'?" if close else f"; it has {', '.join(known[:12])}"
            raise RequestError(
                f"{path}: column {position + 1}, '{heading[:60]}', is not in the model{hint}"
            )
    if not kept:
        raise RequestError(f"{path}: has no column that is in the model")
    return frame.iloc[:, list(kept.values())].set_axis(list(kept), axis=1).rename_axis("row")
