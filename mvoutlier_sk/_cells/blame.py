"""Find the fewest cells without which a flagged row is ordinary."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._utils.arrays import BoolArray, FloatArray, IntArray

COVERAGE = 0.95
"""Of the range that is given for a cell."""

# On the scale of χ². A predictor is blamed only if that explains the row clearly better, since a
# wrong response can nearly always be laid on some predictor too.
PREDICTOR_PRICE = 4.0
_MOST_CELLS = 12
_BEAM, _BEAM_DEPTH = 3, 3  # two exchanged values need not hold the best single cell


@dataclass(frozen=True)
class Blamed:
    """An entry for each cell. Rows and columns count those of a table."""

    rows: IntArray
    columns: IntArray
    expected: FloatArray
    low: FloatArray
    high: FloatArray
    log_pvalues: FloatArray

    @classmethod
    def join(cls, parts: list[Blamed]) -> Blamed:
        nothing = cls(*np.empty((2, 0), dtype=np.intp), *np.empty((4, 0)))
        fields = (vars(part).values() for part in (nothing, *parts))
        return cls(*map(np.concatenate, zip(*fields, strict=True)))

    def among(self, rows: IntArray) -> Blamed:
        """The same cells, where they were found in these rows of a longer table."""
        return replace(self, rows=rows[self.rows])


class Suspects(Protocol):
    """A model's view of some flagged rows. Masks have shape (rows, columns)."""

    blamable: BoolArray

    def remainder(self, rows: IntArray, hidden: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Without the hidden cells: the log p of the responses, and χ² of all that is left."""

    def mend(self, hidden: BoolArray) -> Blamed: ...


def blame(suspects: Suspects, log_level: float) -> Blamed:
    """A row is ordinary once its log p reaches ``log_level``. Each loses at least one cell."""
    n_rows, width = suspects.blamable.shape
    hidden, rows = np.zeros((n_rows, width), dtype=bool), np.flatnonzero(suspects.blamable.any(1))
    beam, candidates = hidden[rows, None], np.tile(np.arange(width), (len(rows), 1))
    for size in range(min(_MOST_CELLS, width)):
        if not len(rows):
            break
        log_p, costs = _try_one_more(suspects, rows, beam, candidates)
        is_ordinary = (log_p >= log_level) & np.isfinite(costs)
        done, stuck = is_ordinary.any(axis=1), ~np.isfinite(costs).any(axis=1)
        costs[done] = np.where(is_ordinary, costs, np.inf)[done]
        order = np.argsort(costs, axis=1, kind="stable")
        slots, places = np.divmod(
            order[:, : _BEAM if size < _BEAM_DEPTH else 1], candidates.shape[1]
        )
        each = np.arange(len(rows))[:, None]
        beam = beam[each, slots]
        beam[each, np.arange(slots.shape[1]), candidates[each, places]] = True
        hidden[rows[~stuck]] = beam[~stuck, 0]
        candidates = candidates if size else order[:, :_MOST_CELLS]
        rows, beam, candidates = (part[~done & ~stuck] for part in (rows, beam, candidates))
    return suspects.mend(hidden & suspects.blamable)


def _try_one_more(
    suspects: Suspects, rows: IntArray, beam: BoolArray, candidates: IntArray
) -> tuple[FloatArray, FloatArray]:
    """For each row, every set of the beam with every candidate added."""
    log_p, costs = np.full((2, *beam.shape[:2], candidates.shape[1]), np.inf)
    each = np.arange(len(rows))
    for slot in range(beam.shape[1]):
        is_valid = ~(beam[:, slot] & ~suspects.blamable[rows]).any(axis=1)
        for place, columns in enumerate(candidates.T):
            fresh = is_valid & suspects.blamable[rows, columns] & ~beam[each, slot, columns]
            if fresh.any():
                masks = beam[fresh, slot]
                masks[np.arange(len(masks)), columns[fresh]] = True
                found = suspects.remainder(rows[fresh], masks)
                log_p[fresh, slot, place], costs[fresh, slot, place] = found
    return log_p.reshape(len(rows), -1), costs.reshape(len(rows), -1)
