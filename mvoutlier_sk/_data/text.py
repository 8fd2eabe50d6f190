"""Numbers and dates that arrived as text."""

import re

import numpy as np

from .._utils.messages import describe_rows
from .columns.dates import learn_date_format
from .columns.numbers import LONGEST_CELL, is_missing_word, learn_number_format, unit_of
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
    if column.kind != TEXT or not column.levels or not all(map(_ISO_DATE.fullmatch, column.levels)):
        return None
    try:
        days = np.array(column.levels, dtype="datetime64[us]").astype(float) / 86_400e6
    except ValueError:
        return None
    codes = np.nan_to_num(column.values, nan=-1).astype(int)
    return Column(DATE, np.append(days, np.nan)[codes])


def holds_dates_as_text(column: Column) -> bool:
    """Whether most of a text column reads as dates or times, other than plain numbers."""
    sample = _sample(column, 100)
    form = learn_date_format(dict.fromkeys(sample, 1))
    dates = [text for text in sample if form and form.read(text) and not text.isdigit()]
    return 2 * len(dates) > len(sample)


def describe_numbers_as_text(column: Column, label: str, index: object) -> str | None:
    """If most of a text column reads as numbers: a value that does not, its row, and the cure."""
    sample = _sample(column, _MOST_LEVELS_READ)
    numeric = [text for text in sample if _is_dressed(text)]
    if 2 * len(numeric) <= len(sample):
        # Labels such as "1st" and "2nd" have no suffix in common, and few values.
        form = learn_number_format(dict.fromkeys(sample, 1))
        numeric = [text for text in sample if form and form.read(text)]
        if 2 * len(numeric) <= len(sample) or len(numeric) < 10:
            return None
    odd = [code for code, level in enumerate(column.levels) if not _is_plain(level)]
    row = np.flatnonzero(np.isin(column.values, odd) if odd else ~np.isnan(column.values))[:1]
    value = column.levels[int(column.values[row[0]])]
    return (
        f"{label} looks like numbers stored as text: it has {value!r} in "
        f"{describe_rows(row, index)}. {_cure(value, numeric)}"
    )


def _sample(column: Column, most: int) -> list[str]:
    if column.kind != TEXT:
        return []
    codes = column.values[~np.isnan(column.values)].astype(int)
    return [column.levels[code] for code in np.unique(codes[:: len(codes) // most + 1])]


def _is_plain(text: str) -> bool:
    return len(text) <= LONGEST_CELL and bool(_PLAIN.fullmatch(text.strip()))


def _is_dressed(text: str) -> bool:
    return len(text) <= LONGEST_CELL and bool(_DRESSED.fullmatch(text))


def _cure(value: str, numeric: list[str]) -> str:
    """No advice may turn a value into a gap, or change how the other cells are read."""
    if _is_plain(value):
        return (
            "Convert the column to a numeric type, as pandas.to_numeric does; or, if these are "
            "codes, to a categorical one."
        )
    if not _is_dressed(value):
        if unit := unit_of(value):
            return (
                f"If {unit!r} is the unit of the whole column, remove it, as with "
                "str.removesuffix, and convert to numbers; otherwise convert that value."
            )
        if any(map(str.isdigit, value)) and not is_missing_word(value):
            return "Correct it, and convert the column to numbers."
        return (
            f"If that marks a gap, read the file with na_values=[{value!r}] (null_values= in "
            "polars); otherwise correct it."
        )
    if "<" in value or ">" in value:
        return "That is a limit and not a value. Decide which number or gap is to stand for it."
    if "(" in value:
        return "If the brackets mean a negative amount, replace them with a minus sign."
    if signs := sorted(set(value) & set("%$€£¥)−")):
        return (
            f"The sign {signs[0]!r} is the likely cause. Replace it as you read the file, with "
            "read_csv's converters=, or afterwards with str.replace and a conversion to numbers."
        )
    form = learn_number_format(dict.fromkeys(numeric, 1))
    if form is None or (found := form.read(value)) is None or (found[1] and not form.group):
        return (
            "The other cells are written otherwise. Correct it, and convert the column to numbers."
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
