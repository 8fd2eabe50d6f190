"""The findings as a table, and the repairs of any of its lines."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._data import frames
from .._data.cells import write_cells
from .._data.columns.encoding import UNPARSED, encode_column
from .._data.columns.raw import read_cells
from .._data.profile import TableProfile
from .._models.results import Diagnoses
from .._utils.arrays import BoolArray, FloatArray, IntArray
from ..detectors._explanation import explanation_frame
from ..detectors._repairs import choose_repairs
from ._judging import Judgement

_NONE = np.empty(0, dtype=np.intp)


@dataclass(frozen=True)
class Findings:
    """Arrays have an entry for each line of ``frame``. Rows and columns are the caller's."""

    frame: Any
    table: Any  # a copy of the caller's
    profile: TableProfile
    labels: list[Any]
    rows: IntArray
    columns: IntArray
    cells: Diagnoses  # in the detector's columns
    observed: FloatArray
    declared_missing: dict[int, IntArray]
    related: dict[int, list[int]]  # by column, those that say most about it

    def repaired(self, chosen: Any, guess: bool) -> Any:
        written, values = choose_repairs(
            self.cells, self.observed, "expected" if guess else "exact"
        )
        lines = np.arange(len(values)) if chosen is None else self._find_lines(chosen)
        written, values = written[lines], values[lines]
        if chosen is not None and "suggested" in chosen.columns:
            self._take_edits(lines, chosen["suggested"].tolist(), written, values)
        blanks = [(rows, np.full(len(rows), j)) for j, rows in self.declared_missing.items()]
        parts = zip((self.rows[lines[written]], self.columns[lines[written]]), *blanks, strict=True)
        rows, columns = map(np.concatenate, parts)
        values = np.append(values[written], np.full(len(rows) - written.sum(), np.nan))
        return write_cells(self.table, self.profile, rows, columns, values, parse_text=True)

    def _find_lines(self, chosen: Any) -> IntArray:
        """By row and column; where labels repeat, by the other figures, and last by the index."""
        if not frames.is_pandas(chosen) or not {"row", "column"} <= set(
            getattr(chosen, "columns", ())
        ):
            raise TypeError(
                "findings must be some lines of report.findings, with the columns 'row' and "
                "'column', such as report.findings.query('probability > 0.99'); got "
                f"{type(chosen).__name__}."
            )
        names = ["row", "column"]
        if len(set(_keys(self.frame, names))) < len(self.frame):
            names += [name for name in ("value", "pvalue") if name in chosen.columns]
        known, keys = defaultdict(list), _keys(chosen, names)
        for line, key in enumerate(_keys(self.frame, names)):
            known[key].append(line)
        counts, used, lines = Counter(keys), Counter[Any](), []
        for label, key in zip(chosen.index.tolist(), keys, strict=True):
            options = known[key]
            if len(options) in (1, counts[key]):
                lines.append(options[used[key] % len(options)])
                used[key] += 1
            elif label in options:
                lines.append(label)
            else:
                raise ValueError(_describe_unmatched(key, len(options)))
        return np.array(lines, dtype=np.intp)

    def _take_edits(
        self, lines: IntArray, given: list[Any], written: BoolArray, values: FloatArray
    ) -> None:
        """A suggestion that the user has changed is written as it stands, in place."""
        ours = self.frame["suggested"].to_numpy()
        for place, (line, cell) in enumerate(zip(lines.tolist(), given, strict=True)):
            if cell is ours[line] or (frames.is_gap(cell) and frames.is_gap(ours[line])):
                continue
            profile, name = (
                self.profile.columns[self.columns[line]],
                self.labels[self.columns[line]],
            )
            found = encode_column(read_cells([cell], repr(name)), profile)
            if found.new_levels or (found.status is not None and found.status[0] == UNPARSED):
                raise ValueError(
                    f"The suggestion {cell!r} for {name!r} in row {self.frame['row'][line]} is no "
                    f"{profile.holds} of that column. Drop the line, and set that cell yourself."
                )
            if not np.isclose(found.values[0], self.cells.suggested[line], 1e-14, 0, True):
                written[place], values[place] = True, found.values[0]


def list_findings(judgement: Judgement) -> Findings:
    data, cells, matching = judgement.data, judgement.cells, judgement.matching
    width, places = len(matching.places), np.array(matching.places)
    # By position first, since labels may repeat.
    plain = replace(data, X=replace(data.X, names=list(range(width)), index=None))
    frame = explanation_frame(plain, cells)
    rows, columns = (frame[name].to_numpy(dtype=np.intp) for name in ("row", "column"))
    found = data.table.positions[cells.rows] * width + cells.columns
    ascending = np.argsort(found)
    cells = _take(cells, ascending[np.searchsorted(found[ascending], rows * width + columns)])
    given = matching.given
    labels = given.names or [f"x{j}" for j in range(given.values.shape[1])]
    frame["column"] = np.fromiter((labels[j] for j in places[columns]), object, len(columns))
    if data.index is not None:
        frame["row"] = data.index.to_flat_index()[rows]
    unread = {places[one.column] for one in judgement.faults}
    profiles = [
        replace(one, holds="nothing") if j in unread else one
        for j, one in enumerate(matching.profile.columns)
    ]
    declared = given.notes.declared_missing if given.notes else {}
    return Findings(
        frame=frame,
        table=write_cells(given.source, matching.profile, _NONE, _NONE, np.empty(0)),
        profile=replace(matching.profile, columns=profiles),
        labels=labels,
        rows=rows,
        columns=places[columns],
        cells=cells,
        observed=np.asarray(data.X.values[rows, columns], dtype=float),
        declared_missing={j: part for j, part in declared.items() if j not in unread},
        related={
            int(places[j]): [int(places[k]) for k in one.strongest if places[k] >= 0]
            for j, one in judgement.posterior.model.columns.items()
        },
    )


def _take(cells: Diagnoses, order: IntArray) -> Diagnoses:
    parts = {one.name: getattr(cells, one.name) for one in fields(cells)}
    arrays: Any = {name: one[order] for name, one in parts.items() if isinstance(one, np.ndarray)}
    return replace(cells, **arrays)


def _keys(frame: Any, names: list[str]) -> list[tuple[str, ...]]:
    """As text, which a passage through a file keeps."""
    return list(
        zip(*([_as_key(cell) for cell in frame[name].tolist()] for name in names), strict=True)
    )


def _as_key(cell: Any) -> str:
    if isinstance(cell, float) and not cell.is_integer():
        return f"{cell:.12g}"
    return str(int(cell) if isinstance(cell, float) else cell).removesuffix(" 00:00:00")


def _describe_unmatched(key: tuple[str, ...], n_options: int) -> str:
    cell = f"row {key[0]}, column {key[1]!r}"
    if not n_options:
        return f"This report has no finding in {cell}. Pass lines of its own findings."
    return (
        f"{n_options} findings are in {cell}, since the table's labels repeat. Keep the index "
        "that report.findings has, which tells them apart."
    )
