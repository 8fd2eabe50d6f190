"""Error localisation: find the fewest cells without which a flagged row is ordinary."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .._models.results import CellEstimates
from .._utils.arrays import BoolArray, FloatArray, IntArray

_MOST_CELLS = 12
_BEAM, _BEAM_DEPTH = 3, 3  # two exchanged values need not hold the best single cell


class Candidates(Protocol):
    """A model's view of some flagged rows. Masks have shape (rows, columns)."""

    eligible: BoolArray  # the cells that may be wrong

    def test_without(self, rows: IntArray, masked: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Without the masked cells: the log p of the responses, and χ² of all that is left."""

    def repair(self, masked: BoolArray) -> CellEstimates:
        """What each masked cell should have been, given the cells that are left."""


def localize(model: Candidates, log_level: float) -> CellEstimates:
    """A row is ordinary once its log p reaches ``log_level``. Each loses at least one cell."""
    n_rows, width = model.eligible.shape
    masked, rows = np.zeros((n_rows, width), dtype=bool), np.flatnonzero(model.eligible.any(1))
    beam, candidates = masked[rows, None], np.tile(np.arange(width), (len(rows), 1))
    for size in range(min(_MOST_CELLS, width)):
        if not len(rows):
            break
        log_p, costs = _try_one_more(model, rows, beam, candidates)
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
        masked[rows[~stuck]] = beam[~stuck, 0]
        candidates = candidates if size else order[:, :_MOST_CELLS]
        rows, beam, candidates = (part[~done & ~stuck] for part in (rows, beam, candidates))
    return model.repair(masked & model.eligible)


def _try_one_more(
    model: Candidates, rows: IntArray, beam: BoolArray, candidates: IntArray
) -> tuple[FloatArray, FloatArray]:
    """For each row, every set of the beam with every candidate added."""
    log_p, costs = np.full((2, *beam.shape[:2], candidates.shape[1]), np.inf)
    each = np.arange(len(rows))
    for slot in range(beam.shape[1]):
        is_valid = ~(beam[:, slot] & ~model.eligible[rows]).any(axis=1)
        for place, columns in enumerate(candidates.T):
            fresh = is_valid & model.eligible[rows, columns] & ~beam[each, slot, columns]
            if fresh.any():
                masks = beam[fresh, slot]
                masks[np.arange(len(masks)), columns[fresh]] = True
                found = model.test_without(rows[fresh], masks)
                log_p[fresh, slot, place], costs[fresh, slot, place] = found
    return log_p.reshape(len(rows), -1), costs.reshape(len(rows), -1)
