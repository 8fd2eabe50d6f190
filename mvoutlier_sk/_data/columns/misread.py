"""Signs that a file was read wrongly: with another separator, or with a header among its rows."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._utils.arrays import FloatArray, IntArray
from ..._utils.messages import describe_rows, listing
from .numbers import is_missing_word

_TOP_ROWS = 12  # in which a header is looked for
_SAMPLE_ROWS = 50
_SEPARATORS = ";\t|,"
_PLACEHOLDER = re.compile(r"\s*|Unnamed: \d+|_duplicated_\d+|column_\d+|f\d+")
_VALUE = re.compile(r"[\s(<>$€£¥+−-]{0,4}[.,]?\d")  # how a number or a date begins
_FRACTION = re.compile(r"-?\d+\.\d+")


class TextColumn(NamedTuple):
    """The distinct cells of a column that holds text, and each row's place among them, or -1."""

    cells: list[Any]
    places: IntArray

    def top(self, count: int) -> list[str]:
        return ["" if k < 0 else str(self.cells[k]) for k in self.places[:count].tolist()]


def describe_unusable(names: list[Any] | None, index: Any, texts: dict[int, TextColumn]) -> str:
    """The cause and the cure, if the columns are not the file's own; otherwise ""."""
    if not names:
        return ""
    return _wrong_separator(names, index, texts) or _title_above_header(names, index, texts)


def describe_stray_rows(names: list[Any] | None, index: Any, texts: dict[int, TextColumn]) -> str:
    """The cause and the cure, if a header is among the rows or a row is in the header."""
    if len(rows := _repeated_headers(names or [], texts)):
        return (
            f"The header is repeated in {describe_rows(rows, index)}, as it is when files are "
            "joined end to end. Drop those rows, or read each file by itself."
        )
    if (row := _row_of_words(texts, fewest=2)) is not None:
        shown = listing((repr(column.top(row + 1)[row]) for column in texts.values()), 3)
        return (
            f"The columns of numbers hold words in {describe_rows(np.array([row]), index)} "
            f"({shown}), which looks like a header or a line of units. Leave it out, or read the "
            "file with header= or skiprows= (skip_rows= in polars)."
        )
    return ""


def describe_lost_header(names: list[Any] | None) -> str:
    """Labels such as "5.1", "3.5", "1.4" are a first row. Wavelengths would be in order."""
    numbers = [float(name) for name in names or [] if _FRACTION.fullmatch(str(name))]
    is_text = all(isinstance(name, str) for name in names or [])
    if not is_text or len(numbers) < 3 or numbers in (sorted(numbers), sorted(numbers)[::-1]):
        return ""
    return (
        f"The column labels ({listing(names or [], 4)}) look like a row of values. If the file "
        "has no header, read it with header=None (has_header=False in polars)."
    )


def describe_totals(values: FloatArray, index: Any) -> str:
    """A last row that is the sum of the others, in two columns or more, or in the only one."""
    if len(values) < 10:
        return ""
    last, above = values[-1], values[:-1]
    with np.errstate(all="ignore"):
        is_large = np.abs(last) > np.nansum(np.abs(above[:5]), axis=0)  # spares most the sums
        sums = [np.nansum(above[:, j]) for j in np.flatnonzero(is_large)]
        is_sum = np.isclose(last[is_large], sums, rtol=1e-4, atol=0) & np.isfinite(sums)
    if is_sum.sum() < min(2, max(values.shape[1], 1)):
        return ""
    return (
        f"The numbers of {describe_rows(np.array([len(above)]), index)} are the sums of those "
        "above. Drop this row of totals, or read the file with skipfooter=1."
    )


def _index_rows(index: Any) -> list[list[str]]:
    """pandas moves the fields that the header lacks into the index."""
    if index is None or any(name is not None for name in index.names):
        return []
    labels = index[:_SAMPLE_ROWS].tolist()
    return [list(map(str, one if isinstance(one, tuple) else [one])) for one in labels]


def _wrong_separator(names: list[Any], index: Any, texts: dict[int, TextColumn]) -> str:
    header = ",".join(map(str, names))
    if declared := re.match(r"sep=([;\t|,])?", header):
        return (
            f"The file begins with the line {declared[0]!r}, which names its separator. Read it "
            f"with sep={declared[1] or ','!r}, skiprows=1 (separator=, skip_rows= in polars)."
        )
    marks = [m for m in _SEPARATORS if m in header and (m != "," or len(names) == 1)]
    if not marks and (len(names) > 1 or " " not in header):
        return ""
    parts = [column.top(_SAMPLE_ROWS) for column in texts.values()]
    parts += [["".join(row) for row in rows]] if (rows := _index_rows(index)) else []
    lines = ["".join(pieces) for pieces in zip(*parts, strict=True)]
    for mark in marks:
        # Every line has as many separators as the header, and they outnumber the columns.
        agree = [line.count(mark) >= header.count(mark) for line in lines]
        is_price = mark == "," and header.count(mark) == 1 and ", " in header
        if lines and np.mean(agree) > 0.8 and header.count(mark) >= len(names) and not is_price:
            was_split = rows != [[str(k)] for k in range(len(rows))]
            has_commas = mark != "," and (was_split or re.search(r"\d,\d", " ".join(lines)))
            decimal = ", and with decimal=',' if its numbers have decimal commas"
            return (
                f"X has {'one column' if len(names) == 1 else 'the header'}, {header[:80]!r}, "
                f"which looks like several in one. Read the file with sep={mark!r} (separator= in "
                f"polars){decimal if has_commas else ''}."
            )
    fields = [line.split() for line in lines]
    is_spaced = len(names) == 1 and all(len(row) == len(header.split()) > 2 for row in fields)
    if fields and is_spaced and all(sum(map(_is_value, row)) > 1 for row in fields):
        return (
            f"X has one column, {header[:80]!r}, which looks like several in one. If spaces are "
            "the separator, read the file with sep=r'\\s+'."
        )
    return ""


def _title_above_header(names: list[Any], index: Any, texts: dict[int, TextColumn]) -> str:
    unnamed = sum(bool(_PLACEHOLDER.fullmatch(name)) for name in names if isinstance(name, str))
    in_index = len(names) <= 2 and len(texts) == len(names) and _index_rows(index)
    has_title = 2 * unnamed >= len(names) > 1
    if in_index and not in_index[0][0].isdigit():
        # A title without separators leaves one column, and the others in the index.
        places = np.arange(len(in_index))
        levels = [TextColumn(list(cells), places) for cells in zip(*in_index, strict=True)]
        row = _row_of_words(dict(enumerate([*levels, *texts.values()])), fewest=2)
    else:
        row = _row_of_words(texts, fewest=1) if has_title and len(texts) >= unnamed else None
    if row is None:
        return ""
    return (
        f"The file's header seems to be in row {row} of X, and a title or a blank line above it "
        f"was taken for the column labels ({listing(map(repr, names), 3)}). Read the file with "
        f"header={row + 1} (in polars, skip_rows= the number of lines above the header)."
    )


def _is_value(text: str) -> bool:
    return bool(_VALUE.match(text))


def _row_of_words(texts: dict[int, TextColumn], fewest: int) -> int | None:
    """A row near the top with a word in every text column of numbers, and no numbers above it."""
    tops = [column.top(_SAMPLE_ROWS) for column in texts.values()]
    numeric = [top for top in tops if _mostly_values(top)]
    if len(numeric) < fewest:
        return None
    for row, cells in enumerate(zip(*(top[:_TOP_ROWS] for top in numeric), strict=False)):
        words = [c for c in cells if c.strip() and not _is_value(c) and not is_missing_word(c)]
        if len(words) >= max(fewest, 0.75 * len(cells)):
            return row
        if 2 * sum(map(_is_value, cells)) > len(cells):
            break
    return None


def _mostly_values(cells: list[str]) -> bool:
    present = [cell for cell in cells if cell.strip() and not is_missing_word(cell)]
    return sum(map(_is_value, present)) >= max(3, 0.7 * len(present))


def _repeated_headers(names: list[Any], texts: dict[int, TextColumn]) -> IntArray:
    """The rows in which most cells, and at least two, are the labels of their columns."""
    found = list(_rows_with_own_label(names, texts))
    if len(found) < max(2, 0.6 * len(names)):
        return np.empty(0, dtype=np.intp)
    rows, counts = np.unique(np.concatenate(found), return_counts=True)
    rows = rows[counts >= max(2, 0.6 * len(names))]
    # Columns that mark a choice with their own name, or with a gap, have no other text.
    has_values = any(len(column.cells) > 2 for column in texts.values())
    return rows if has_values else rows[:0]


def _rows_with_own_label(names: list[Any], texts: dict[int, TextColumn]) -> Iterator[IntArray]:
    for j, column in texts.items():
        if names and isinstance(names[j], str) and names[j] in column.cells:
            yield np.flatnonzero(column.places == column.cells.index(names[j]))
