"""Numbers and dates that arrived as text."""

import re

import numpy as np

from .._utils.messages import describe_rows
from .frames import DATE, TEXT, Column

_MOST_LEVELS_READ = 2000
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DRESSED = re.compile(
    r"\s*[-+−(<>]?\s*[$€£¥]?\s*[-+−]?[.,]?\d([\d.,'’\s]*\d)?([eE][-+]?\d+)?\s*[%$€£¥)]?\s*"
)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?|[-+]?\d{1,3}(\.\d+)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")


def as_dates(column: Column) -> Column | None:
    """Text that is all ISO dates, as ``read_csv`` leaves them, read as dates."""
    if column.kind != TEXT or not all(map(_ISO_DATE.fullmatch, column.levels)):
        return None
    try:
        days = np.array(column.levels, dtype="datetime64[us]").astype(float) / 86_400e6
    except ValueError:
        return None
    codes = np.nan_to_num(column.values, nan=-1).astype(int)
    return Column(DATE, np.append(days, np.nan)[codes])


def describe_numbers_as_text(column: Column, label: str, index: object) -> str | None:
    """If most of a text column reads as numbers: a value that does not, its row, and the cure."""
    if column.kind != TEXT or not column.levels:
        return None
    codes = column.values[~np.isnan(column.values)].astype(int)
    sample = np.unique(codes[:: len(codes) // _MOST_LEVELS_READ + 1])
    numeric = [level for code in sample if _DRESSED.fullmatch(level := column.levels[code])]
    if 2 * len(numeric) <= len(sample):
        return None
    odd = [code for code, level in enumerate(column.levels) if not _PLAIN.fullmatch(level.strip())]
    row = np.flatnonzero(np.isin(column.values, odd or codes[:1]))[:1]
    value = column.levels[int(column.values[row[0]])]
    return (
        f"{label} looks like numbers stored as text: it has {value!r} in "
        f"{describe_rows(row, index)}. {_cure(value, numeric)}"
    )


def _cure(value: str, numeric: list[str]) -> str:
    if _PLAIN.fullmatch(value.strip()):
        return (
            "Convert the column to a numeric type, as pandas.to_numeric does; or, if these are "
            "codes, to a categorical one."
        )
    if not _DRESSED.fullmatch(value):
        return (
            f"If that marks a gap, read the file with na_values=[{value!r}] (null_values= in "
            "polars); otherwise correct it."
        )
    if signs := sorted(set(value) & set("%$€£¥<>()−")):
        return (
            f"The sign {signs[0]!r} is the likely cause. Replace it as you read the file, with "
            "read_csv's converters=, or afterwards with str.replace and a conversion to numbers."
        )
    if "," not in value:
        mark = next((sign for sign in value.strip() if sign in "'’." or sign.isspace()), ".")
        return f"If {mark!r} parts the thousands, read the file with thousands={mark!r}."
    if all(_THOUSANDS.fullmatch(level.strip()) for level in numeric):
        return (
            "If the comma parts the thousands, read the file with thousands=',' (in polars, "
            "str.replace_all and cast); if it is a decimal comma, with decimal=','."
        )
    both = " and thousands='.'" if any("." in level for level in numeric) else ""
    return (
        f"That is probably a decimal comma: read the file with decimal=','{both} "
        "(decimal_comma=True in polars)."
    )
