"""Dates as people write them, in any calendar whose years have four quarters or twelve months."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise

import pandas as pd

_YEAR = r"(?P<year>\d{3,4})"
_MONTH = r"(?P<part>0?[1-9]|1[0-2])"
_GAP = r"[\s:/._-]*"
_FORMS = [
    ("Q", re.compile(rf"{_YEAR}{_GAP}Q(?P<part>0?[1-4])")),
    ("Q", re.compile(rf"Q(?P<part>[1-4]){_GAP}{_YEAR}")),
    ("M", re.compile(rf"{_YEAR}{_GAP}M{_MONTH}")),
    ("Y", re.compile(rf"{_YEAR}(?:\.0|Y|A)?")),
    ("Q", re.compile(rf"{_YEAR}[:/.-](?P<part>0?[1-4])")),
    ("M", re.compile(rf"{_YEAR}[:/-]{_MONTH}(?:[/-](?P<day>\d\d?)(?:[ T].*)?)?")),
    # Only one order of day and month gives each row a month of its own.
    ("M", re.compile(rf"(?P<day>\d\d?)[/.-]{_MONTH}[/.-]{_YEAR}")),
    ("M", re.compile(rf"{_MONTH}[/.-](?P<day>\d\d?)[/.-]{_YEAR}")),
]
_MONTH_NAMES = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()
_NAME = rf"(?P<name>{'|'.join(_MONTH_NAMES)})[A-Z]*"
_DAY = r"(?:(?P<day>\d\d?)[\s,./-]+)?"
_NAMED_FORMS = [
    re.compile(rf"{_DAY}{_NAME}{_GAP}{_YEAR}"),
    re.compile(rf"{_NAME}{_GAP}{_DAY}{_YEAR}"),
]
_EXCEL_EPOCH = date(1899, 12, 30)


def _in_digits(label: str) -> str:
    """With Persian digits and a month's name written as `_FORMS` expect."""
    text = "".join(str(unicodedata.digit(c, c)) for c in label).strip().upper()
    for form in _NAMED_FORMS:
        if match := form.fullmatch(text):
            return f"{match['year']}-{_MONTH_NAMES.index(match['name']) + 1}-{match['day'] or 1}"
    return text


def periods_of(labels: Sequence[object]) -> pd.PeriodIndex | None:
    """None unless all the labels are dates of one form."""
    texts = [_in_digits(str(x)) for x in labels]
    if all(re.fullmatch(r"[1-7][0-9]{4}", x) for x in texts):
        days = sorted(map(int, texts))
        if all(28 <= later - day <= 366 for day, later in pairwise(days)):  # or else a plain count
            texts = [str(_EXCEL_EPOCH + timedelta(int(x))) for x in texts]
    for frequency, form in _FORMS:
        found = [match.groupdict() for text in texts if (match := form.fullmatch(text))]
        if not texts or len(found) < len(texts):
            continue
        per_year = {"Y": 1, "Q": 4, "M": 12}[frequency]
        ordinals = [(int(x["year"]) - 1970) * per_year + int(x.get("part", 1)) - 1 for x in found]
        if any(x.get("day") for x in found) and len(set(ordinals)) < len(set(texts)):
            continue  # days, or the other order
        periods = pd.PeriodIndex.from_ordinals(ordinals, freq=frequency)
        for coarser, months in (("Y", 12), ("Q", 3)) if frequency == "M" else ():
            if len({x % months for x in ordinals}) == 1:  # each is named by one of its months
                return periods.asfreq(coarser)
        return periods
    return None


def label_text(label: object) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)
