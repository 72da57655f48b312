"""Read tables of numbers as spreadsheets, R and MATLAB save them."""

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path

import pandas as pd

from saddlepath.errors import RequestError
from saddlepath.text_files import decode

Rows = list[tuple[int, list[str]]]  # each with its line number

_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SPELLINGS = str.maketrans({"−": "-", "٫": ".", "\u200e": "", "\u200f": "", "\ufeff": ""})
_INDEX_HEADINGS = re.compile(r"|draw|index|row|period|unnamed: 0")


def read_table(path: str | os.PathLike[str], names: Iterable[str]) -> pd.DataFrame:
    """A CSV, TSV or Parquet file whose columns are some of `names`.

    Headings may be padded or differently cased; a title, empty rows and an index column are
    dropped. A cell that is no number stays text. The index holds each row's line in the file.
    """
    path, known = Path(path), list(names)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise RequestError(f"{path}: cannot be read: {error.strerror}") from None
    if data.startswith(b"PAR1"):
        try:
            frame = pd.read_parquet(io.BytesIO(data))
        except (OSError, ValueError) as error:
            raise RequestError(f"{path}: is a damaged Parquet file ({error})") from None
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    elif data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB")):
        raise RequestError(f"{path}: save the table as CSV or Parquet")
    else:
        frame = _from_text(path, decode(data), known)
    return _with_known_columns(path, frame, known)


def _clean(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_SPELLINGS).strip()


def _match(heading: str, known: Sequence[str]) -> str | None:
    """Case is ignored unless that makes two names alike."""
    alike = (
        [heading] if heading in known else [x for x in known if x.casefold() == heading.casefold()]
    )
    return alike[0] if len(alike) == 1 else None


def _from_text(path: Path, text: str, known: list[str]) -> pd.DataFrame:
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a\n")

    def split(delimiter: str, source: str) -> Rows:
        reader = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [_clean(cell) for cell in row]) for row in reader]
        except csv.Error as error:
            raise RequestError(
                f"{path}:{reader.line_num}: is not a table of text ({error})"
            ) from None
        return [(line, row) for line, row in rows if any(row)]

    # The header is the early row, under whichever delimiter, that names the most of `known`.
    opening = "\n".join(text.split("\n", 50)[:50])
    candidates = [
        (sum(_match(cell, known) is not None for cell in row), -line, -rank, len(row))
        for rank, delimiter in enumerate(_DELIMITERS)
        for line, row in split(delimiter, opening)
    ]
    if not candidates:
        raise RequestError(f"{path}: is empty")
    matches, line, rank, _ = max(candidates, key=lambda x: (x[0], x[1], x[3], x[2]))
    delimiter = _DELIMITERS[-rank]
    (_, header), *body = [row for row in split(delimiter, text) if row[0] >= -line]
    if len(header) == 1 and matches:  # a comma can then only be a decimal mark, or follow an index
        body = [(number, [",".join(row)] if len(row) == 2 else row) for number, row in body]
    elif (
        body
        and all(len(row) == len(header) + 1 and row[-1] for _, row in body)
        and delimiter != ","
    ):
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
