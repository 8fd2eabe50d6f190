"""Learn the clean model and the errors together, each from the other's last state."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import expit

from .._data.profile import ColumnProfile
from .._models.table.design import Basis, Design, Rows
from .._models.table.features import MOST_DUMMIES, LevelFeatures, NumberFeatures
from .._models.table.formulas import Formula, find_formulas
from .._models.table.keys import Key, find_keys
from .._models.table.levels import fit_level_model
from .._models.table.marginals import FEWEST_VALUES, Marginal
from .._models.table.model import TableModel
from .._models.table.number_fit import NumberFit, Sample, continue_number_fit, start_number_fit
from .._models.table.numbers import NumberModel
from .._models.table.selection import InputSearch
from .._utils.arrays import BoolArray, FloatArray
from .._utils.progress import with_progress
from .posterior import ColumnErrors
from .priors import CATEGORY_PRIOR, ErrorPrior
from .rates import learn_rates
from .search import Search, doubted_alone
from .spelling import Spelling
from .swaps import ColumnSwap, weigh_swaps

JUDGED_ROLES = ("measurement", "category", "date", "identifier")
_ROUNDS = 3
_STRAY_WEIGHT = 0.25  # in the spread: strays that gather in one place show a noisy group
_FORMULA_CANDIDATE = 0.8  # the share of its variance that the other columns must explain


@dataclass(frozen=True)
class Effort:
    """How a column is modelled: its most inputs, its most features for interactions and waves,
    the searches for those, and what is expected of its errors.
    """

    inputs: int = 12
    term_features: int = 40
    term_searches: int = 1
    prior: ErrorPrior = field(default_factory=ErrorPrior)
    barred: tuple[int, ...] = ()  # columns that it may not use


@dataclass(frozen=True)
class Training:
    """Rows in random order. ``efforts`` has an entry for each column that is to be judged."""

    values: FloatArray
    profiles: list[ColumnProfile]
    efforts: dict[int, Effort]
    log_weights: FloatArray | None = None
    given: dict[int, FloatArray] = field(default_factory=dict)
    verbose: int = 0


@dataclass(frozen=True)
class Round:
    """The state after a round. Arrays have the shape of the training rows."""

    marginals: dict[int, Marginal]
    masked: BoolArray
    wrong: FloatArray  # each cell's probability
    exceptions: FloatArray  # that of straying from the row without being an error
    fits: dict[int, NumberFit] = field(default_factory=dict)
    search: Search | None = None
    swap: ColumnSwap | None = None
    log_odds: FloatArray | None = None
    distances: FloatArray | None = None


def learn_table(training: Training) -> tuple[Round, dict[int, Spelling]]:
    """The first round finds the gross errors, the second the relations, and the last refines."""
    values, marginals, spellings, first = training.values, {}, {}, {}
    for j, profile in enumerate(training.profiles):
        if profile.holds in ("level", "nothing") or np.isfinite(values[:, j]).sum() < FEWEST_VALUES:
            continue
        marginals[j] = Marginal.fit(
            values[:, j], profile.genuine_values, is_date=profile.holds == "date"
        )
    masked = np.zeros(values.shape, dtype=bool)
    for j, effort in training.efforts.items():
        profile, seen = training.profiles[j], ~np.isnan(values[:, j])
        if j in marginals:
            first[j] = effort.prior.for_numbers(marginals[j], profile)
        elif profile.holds == "level" and seen.sum() >= FEWEST_VALUES:
            misspelling = None
            if profile.level_numbers is None or np.isnan(profile.level_numbers).any():
                spellings[j], misspelling = Spelling.fit(profile.levels, profile.counts)
            first[j] = CATEGORY_PRIOR.for_levels(profile, misspelling)
        else:
            continue
        masked[seen, j] = doubted_alone(values[seen, j], marginals.get(j), first[j])
    state = Round(marginals, masked, masked.astype(float), np.zeros(values.shape))
    rounds: Any = range(_ROUNDS)
    for number in with_progress(rounds, _ROUNDS, "Rounds") if training.verbose else rounds:
        state = _next_round(training, state, first, number)
    return state, spellings


def tested_cells(values: FloatArray, profiles: list[ColumnProfile], model: TableModel) -> BoolArray:
    """Not a gap, a value that the user calls genuine, or one that is in question."""
    tested = np.zeros(values.shape, dtype=bool, order="F")
    for j, one in model.columns.items():
        tested[:, j] = np.isfinite(values[:, j])
        if profiles[j].genuine_values:
            tested[:, j] &= ~profiles[j].is_genuine(values[:, j])
        for value in one.marginal.doubtful if isinstance(one, NumberModel) else ():
            tested[:, j] &= values[:, j] != value
    return tested


def _next_round(
    training: Training, last: Round, first: dict[int, ColumnErrors], number: int
) -> Round:
    values, profiles = training.values, training.profiles
    # Exceptions belong to the column, however far out they lie.
    is_clean = (last.wrong < 0.5) | (last.exceptions > 0.5)
    masked = last.masked & ~is_clean
    marginals = {}
    for j, one in last.marginals.items():
        clean = values[
            is_clean[:, j] & np.isfinite(values[:, j]) & ~np.isin(values[:, j], one.codes), j
        ]
        marginals[j] = one.with_support(clean) if len(clean) >= FEWEST_VALUES / 2 else one
    is_fresh = number < 2 or last.search is None
    basis = _fit_basis(training, marginals, is_clean) if is_fresh else last.search.model.basis  # type: ignore[union-attr]
    rows = replace(basis.encode(values), log_weights=training.log_weights, given=training.given)
    relations = last.search.model.relations if last.search else {}
    if number == 1:
        relations = _find_relations(training, last, np.where(masked, np.nan, values), marginals)
    designs = (
        _choose_designs(training, basis, rows, masked, relations, list(first)) if is_fresh else {}
    )
    weights = np.where(is_clean, 1 - np.minimum(last.wrong, 1 - last.exceptions), 1 - last.wrong)
    regular = np.clip(1 - last.wrong - last.exceptions, 0, 1)
    columns: dict[int, Any] = {}
    own: dict[int, Any] = {}
    fits = {}
    for j in first:
        effort, profile = training.efforts[j], profiles[j]
        if j not in marginals:
            if is_fresh:
                count = len(basis.blocks[j].shares) * (profile.role == "category") * number  # type: ignore[union-attr]
                columns[j], own[j] = fit_level_model(
                    j, profile.counts, count, designs[j], basis, rows, masked, weights[:, j]
                )
            else:
                columns[j], own[j] = last.search.model.columns[j], last.search.rows.own[j]  # type: ignore[union-attr, index]
            continue
        groupings = {
            k: len(one.levels)
            for k, one in enumerate(profiles)
            if one.holds == "level" and len(one.levels) > MOST_DUMMIES and k not in effort.barred
        }
        trust = weights[:, j] if is_fresh else regular[:, j] + _STRAY_WEIGHT * last.exceptions[:, j]
        sample = Sample(
            j,
            marginals[j],
            profile.holds == "date",
            basis,
            rows,
            masked,
            groupings,
            trust,
            regular[:, j] + last.exceptions[:, j] * 0.5,
        )
        if is_fresh:
            fits[j] = start_number_fit(
                sample, designs[j], effort.term_features, effort.term_searches * number
            )
        else:
            fits[j] = continue_number_fit(sample, last.fits[j], last.search.model.columns[j])  # type: ignore[union-attr, arg-type]
        columns[j], own[j] = fits[j].model, fits[j].own
    rows, model = replace(rows, own=own), TableModel(basis, columns, relations)
    if last.search is not None:
        learned, first = list(last.search.errors.values()), dict(first)
        for j in fits:
            first[j] = (
                training.efforts[j].prior.pooled(learned).for_numbers(marginals[j], profiles[j])
            )
    search = Search(model, first, rows, tested_cells(values, profiles, model))
    state = learn_errors(search, masked, {j: one.prior for j, one in training.efforts.items()})
    return replace(state, marginals=marginals, fits=fits)


def learn_errors(start: Search, masked: BoolArray, priors: dict[int, ErrorPrior]) -> Round:
    """The rates and the residual laws, from those of ``start``; and then the wrong cells."""
    model, rows, values = start.model, start.rows, start.rows.values
    columns, errors, exceptions = dict(model.columns), dict(start.errors), np.zeros(values.shape)
    remote = np.zeros(values.shape)
    for j, one in model.columns.items():
        if len(which := np.flatnonzero(start.tested[:, j])):
            clean = model.conditional(rows, which, j, masked[which])
            prior = priors[j] if isinstance(one, NumberModel) else CATEGORY_PRIOR
            learned = learn_rates(values[which, j], clean, errors[j], prior, one.explained)
            errors[j], exceptions[which, j] = learned.errors, learned.exceptions
            remote[which, j] = learned.remote
            changes: Any = {} if learned.law is None else {"law": learned.law}
            columns[j] = replace(one, exception_share=learned.exception_share, **changes)
    search = Search(replace(model, columns=columns), errors, rows, start.tested)
    masked, found, log_odds = search.run()
    evidence = weigh_swaps(search, log_odds)
    swap = ColumnSwap.fit(
        evidence, len(values), sum(isinstance(one, NumberModel) for one in columns.values())
    )
    swap.apply(search, evidence, log_odds, masked)
    wrong = np.maximum(expit(np.nan_to_num(log_odds, nan=-50.0)), remote)
    masked |= remote > 0.5
    return Round({}, masked, wrong, exceptions, {}, search, swap, log_odds, found.distances)


def _fit_basis(training: Training, marginals: dict[int, Marginal], is_clean: BoolArray) -> Basis:
    blocks: list[Any] = []
    for j, profile in enumerate(training.profiles):
        column, block = training.values[:, j], None
        n_gaps = int(np.isnan(column).sum())
        clean = column[is_clean[:, j] & np.isfinite(column)]
        if j in marginals and len(clean) and np.ptp(clean / 2):
            block = NumberFeatures.fit(marginals[j], clean, n_gaps, profile)
        elif profile.holds == "level":
            block = LevelFeatures.fit(profile.counts, n_gaps)
        blocks.append(block)
    return Basis(blocks)


def _choose_designs(
    training: Training,
    basis: Basis,
    rows: Rows,
    masked: BoolArray,
    relations: dict[int, list[Formula | Key]],
    columns: list[int],
) -> dict[int, Design]:
    search, designs = InputSearch(basis, rows, masked), {}
    for j in columns:
        effort, allowed = training.efforts[j], np.ones(masked.shape[1], dtype=bool)
        computed = [one.columns[0] for one in relations.get(j, ()) if isinstance(one, Formula)]
        allowed[[j, *computed, *effort.barred]] = False
        n_rows = np.count_nonzero(~np.isnan(rows.values[:, j]))
        designs[j] = search.design(j, allowed, min(effort.inputs, max(n_rows // 5, 3)))
    return designs


def _find_relations(
    training: Training, last: Round, values: FloatArray, marginals: dict[int, Marginal]
) -> dict[int, list[Formula | Key]]:
    assert last.search is not None
    models, profiles = last.search.model.columns, training.profiles
    is_judged = np.isin(np.arange(len(profiles)), list(models))
    levels = {j: len(one.levels) for j, one in enumerate(profiles) if len(one.levels) > 1}
    is_measurement = np.array([one.role == "measurement" for one in profiles])
    found: dict[int, list[Any]] = find_keys(values, levels, is_judged, is_measurement)
    grids = np.array([marginals[j].grid if j in marginals else 0.0 for j in range(len(profiles))])
    ranked = sorted((j for j in models if j in marginals), key=lambda j: -models[j].explained)
    candidates = {
        j: [
            k
            for k in dict.fromkeys([*models[j].strongest, *models[j].design.inputs.tolist()])
            if k in marginals
        ]
        for j in ranked
        if models[j].explained > _FORMULA_CANDIDATE
    }
    for formula in find_formulas(values, candidates, grids, list(marginals)):
        for j in formula.columns:
            if j in models:
                found.setdefault(j, []).append(formula)
    return found
