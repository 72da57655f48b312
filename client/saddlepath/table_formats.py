"""The cells of a table file, before any of them is given a meaning."""

import csv
import io
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from saddlepath.errors import RequestError
from saddlepath.text_files import decode

Rows = list[tuple[int, list[str]]]  # each with its line number

_DAMAGE = (OSError, ValueError, KeyError, TypeError, IndexError, SyntaxError, zipfile.BadZipFile)


def readings(path: Path) -> pd.DataFrame | list[Rows]:
    """A frame if the format has named columns. Otherwise the rows under each way to read the
    file: one for each delimiter, or for each sheet."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise RequestError(f"{path}: cannot be read: {error.strerror}") from None
    if data.startswith((b"\xd0\xcf\x11\xe0", b"MATLAB 7.3")):
        raise RequestError(f"{path}: save it as .xlsx, with MATLAB's `save -v7`, or as CSV")
    try:
        if data.startswith(b"PAR1"):
            return pd.read_parquet(io.BytesIO(data))
        if data.startswith(b"MATLAB"):
            return _matlab_vectors(data)
        if data.startswith(b"PK\x03\x04"):
            return _sheets(data)
        text = re.sub(r"\r\n?", "\n", decode(data)).rstrip("\x1a\n")
        return [_split(text, x) for x in ",;\t|" if x == "," or x in text[:100_000]]
    except (*_DAMAGE, csv.Error) as error:
        raise RequestError(f"{path}: cannot be read as a table: {error}") from None


def _split(text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader]


def _sheets(data: bytes) -> list[Rows]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return [
        [
            (line, ["" if x is None else str(x) for x in row])
            for line, row in enumerate(sheet.values, 1)
        ]
        for sheet in book.worksheets
    ]


def _matlab_vectors(data: bytes) -> pd.DataFrame:
    """A vector for each column, at the top level or in one struct."""
    from scipy.io import loadmat

    found: Any = loadmat(io.BytesIO(data), simplify_cells=True)
    found = {name: value for name, value in found.items() if not name.startswith("__")}
    if len(found) == 1 and isinstance(only := next(iter(found.values())), dict):
        found = only
    columns = {name: np.atleast_1d(value) for name, value in found.items()}
    if len({x.shape for x in columns.values()}) > 1 or any(x.ndim > 1 for x in columns.values()):
        raise ValueError("it must hold a vector for each column, all of one length")
    return pd.DataFrame(columns)
