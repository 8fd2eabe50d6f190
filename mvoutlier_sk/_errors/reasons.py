"""Findings and questions as sentences that an analyst can check against the table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.cells import show
from .._models.table.formulas import Formula
from .._models.table.resolution import round_to, tidy
from .diagnosis import Diagnosis
from .questions import Question
from .table import TablePosterior
from .units import describe_conversion

_INFORMED = 0.2  # the share of its variance that the row explains, for a column to be "given" it
_MOST_WORDS = 5  # that a question quotes
_SLIPS = {10: "ten times", 100: "a hundred times", 0.1: "a tenth of", 0.01: "a hundredth of"}


@dataclass(frozen=True)
class Narrator:
    """``labels`` are the caller's own, of each column."""

    posterior: TablePosterior
    labels: list[Any]

    def reason(self, found: Diagnosis, value: str) -> str:
        """``value`` is the cell as it is to be quoted."""
        j, cause = found.column, found.cause
        repair = self._show(j, found.suggested)
        if cause == "misspelling":
            count = self.posterior.profiles[j].counts[int(found.suggested)]
            return f"{value} is rare, and nearly {repair}, which {count:,} rows have."
        if cause == "contradiction":
            return self._contradiction(found, value, repair)
        if (model := self.posterior.model.numbers.get(j)) is None:
            if cause == "missing_code":
                return f"{value} is a usual code for a missing value, far from the other levels."
            given = self._given(j, " in ")
            return f"Rows like this one{given} have {repair}, and hardly ever {value}."
        if found.value == model.marginal.total:
            return f"{self._usual(found)}; {value} is the sum of all the column's other values."
        return f"{self._usual(found)}; {self._departure(found, value, repair)}."

    def _departure(self, found: Diagnosis, value: str, repair: str) -> str:
        j = found.column
        match found.cause:
            case "decimal_slip":
                return f"{value} is {_SLIPS[found.factor]} {repair}"
            case "unit":
                return f"{value} is {describe_conversion(found.factor, found.offset)}"
            case "sign":
                return f"{value} is {repair} with the wrong sign"
            case "offset":
                return f"{value} is off by {self._amount(j, found.offset)}, as other values are"
            case "missing_code":
                return f"{value} is a code for a missing value"
            case "swapped_columns":
                return f"{self.labels[found.partner]} has {repair}, and {value} suits that column"
        low, high = (self._rough(j, end, found) for end in (found.low, found.high))
        place = "inside" if found.low <= found.value <= found.high else "outside"
        return f"{value} is {place} the usual range of {low} to {high}"

    def question(self, one: Question) -> tuple[str, str]:
        """The question, and the code that answers it either way."""
        label, name = self.labels[one.column], str(self.labels[one.column])
        if one.words:
            words = ", ".join(f"{word!r:.60}" for word in one.words[:_MOST_WORDS])
            more, kind = ", …" * (len(one.words) > _MOST_WORDS), self.posterior.profiles[one.column]
            return (
                f"{name}: {one.count:,} cells hold {words}{more} among {kind.holds}s, which may be "
                "meant, or a code for a missing value.",
                f"missing_values={{{label!r}: [{words}]}} if it is a code",
            )
        if one.side:
            return self._second_mode(one)
        if one.grouping < 0:
            value = self._show(one.column, one.value)
            return (
                f"{name}: {one.count:,} values are {value}, which may be true or a code for a "
                "missing value.",
                f"missing_values={{{label!r}: [{value}]}} if it is a code, or "
                f"genuine_values={{{label!r}: [{value}]}} if it is true",
            )
        grouping, level = self.labels[one.grouping], self._show(one.grouping, one.value)
        cells = f"table.loc[table[{grouping!r}] == {level}, {label!r}]"
        change = f"({cells} - {one.offset:.7g})" if one.offset else cells
        return (
            f"{name}: the {one.count:,} values where {grouping} is {level} may be true, or "
            f"{describe_conversion(one.factor, one.offset)}.",
            f"{cells} = {change} / {one.factor:.7g} if they are in another unit",
        )

    def _second_mode(self, one: Question) -> tuple[str, str]:
        label, bound = self.labels[one.column], self._show(one.column, one.value)
        cells = f"table.loc[table[{label!r}] {'>=' if one.side > 0 else '<='} {bound}, {label!r}]"
        return (
            f"{label}: {one.count:,} values of {bound} or {'more' if one.side > 0 else 'less'} lie "
            f"apart from the rest, and may be true, or {describe_conversion(one.factor, 0.0)}.",
            f"{cells} /= {one.factor:.7g} if they are in another unit",
        )

    def _usual(self, found: Diagnosis) -> str:
        expected = self._rough(found.column, found.expected, found)
        given = self._given(found.column, " for this ") or " in this column"
        return f"About {expected} is usual{given}"

    def _given(self, column: int, opening: str) -> str:
        model = self.posterior.model.columns[column]
        names = [str(self.labels[k]) for k in model.strongest]
        return opening + " and ".join(names) if names and model.explained > _INFORMED else ""

    def _contradiction(self, found: Diagnosis, value: str, repair: str) -> str:
        relation = self.posterior.model.relations[found.column][found.partner]
        if isinstance(relation, Formula):
            share = f"{1 - relation.broken_share:.0%}".replace("100%", "nearly all")
            formula = self._formula(relation)
            return f"{formula} in {share} of the rows, which gives {repair} and not {value}."
        key = self.labels[relation.column]
        return f"Most other rows with this {key} have {repair}, and not {value}."

    def _formula(self, formula: Formula) -> str:
        (first, *others), lead = formula.columns, formula.coefficients[0]
        names = {
            k: {1: "{}", 0: "log({})", -1: "(1 / {})"}[power].format(self.labels[k])
            for k, power in zip(formula.columns, formula.powers.tolist(), strict=True)
        }
        factors, constant = -formula.coefficients[1:] / lead, formula.constant / lead
        terms = sorted(zip(factors.tolist(), others, strict=True), key=lambda term: term[0] < 0)
        if formula.is_product:
            text = f"{tidy(np.exp(constant), 4):.12g}" + "".join(
                f" {'×' if power > 0 else '/'} {self.labels[k]}"
                + f"^{abs(power):.3g}" * (abs(power) != 1)
                for power, k in terms
            )
            return f"{self.labels[first]} = {text.removeprefix('1 × ')}"
        text = "".join(
            f" {'+' if factor > 0 else '-'} "
            + f"{abs(factor):.4g} × " * (abs(factor) != 1)
            + names[k]
            for factor, k in terms
        )
        text += f" {'+' if constant > 0 else '-'} {abs(constant):.5g}" * bool(constant)
        return f"{names[first]} ={text.removeprefix(' +')}"

    def _show(self, column: int, value: float) -> str:
        return show(self.posterior.profiles[column], value)

    def _amount(self, column: int, value: float) -> str:
        return (
            f"{value:+.6g}"
            if self.posterior.profiles[column].holds == "number"
            else self._show(column, abs(value))
        )

    def _rough(self, column: int, value: float, found: Diagnosis) -> str:
        """With no more digits than the range leaves sure."""
        model: Any = self.posterior.model.columns[column]
        width = found.high - found.low
        digit = 10 ** np.floor(np.log10(width / 2)) if 0 < width < np.inf else 0.0
        if self.posterior.profiles[column].holds == "number" and 0 < abs(value) < np.inf:
            digit = min(digit, 10 ** np.floor(np.log10(abs(value)) - 1))
        return self._show(
            column, tidy(round_to(np.array([value]), max(digit, model.marginal.grid))[0])
        )
