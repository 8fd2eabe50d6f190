"""The findings in groups, each told in a sentence; with the faults of columns, and the questions."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._batches.columns import Fault
from .._batches.wording import describe_fault
from .._data.cells import show
from .._errors.questions import Question
from .._errors.reasons import Narrator
from .._errors.units import describe_conversion
from .._models.table.formulas import Formula
from .._utils.arrays import IntArray
from ._findings import Findings
from ._judging import Judgement
from ._text import clip, count_of, quote

FAULT, CELLS, QUESTION = "fault", "cells", "question"
_EXAMPLES = 3
_ANSWER = re.compile(r"(.*?) (if (?:it|they) [a-z ]+?)(?:, or |$)", re.DOTALL)


@dataclass(frozen=True)
class Pattern:
    """``text`` follows the column's name and a colon. ``column`` is among the detector's."""

    kind: str
    column: int
    label: Any
    cause: str
    count: int
    text: str
    lines: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # of the findings
    answers: list[tuple[str, str]] = field(default_factory=list)  # a condition, and its code
    is_repeat: bool = False  # the second column of an exchange
    origin: Fault | Question | None = None
    figure: Any = None

    @property
    def description(self) -> str:
        answers = "; ".join(f"{when}, {code}" for when, code in self.answers)
        return f"{self.label}: {self.text}." + f" {answers[:1].upper()}{answers[1:]}" * bool(
            answers
        )


def find_patterns(judgement: Judgement, findings: Findings) -> list[Pattern]:
    """Whole columns, then groups with a cause, those without, and the questions; largest first."""
    labels = [judgement.data.column_label(j) for j in range(len(judgement.matching.places))]
    cells = findings.cells
    causes, codes = np.unique(cells.causes.astype(str), return_inverse=True)
    keys = cells.columns * len(causes) + codes
    order = np.argsort(keys, kind="stable")
    groups = []
    for lines in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
        j, cause = int(cells.columns[lines[0]]), str(cells.causes[lines[0]])
        text = _describe_cells(judgement, findings, lines, labels)
        groups.append(Pattern(CELLS, j, labels[j], cause, len(lines), text, lines))
    groups.sort(key=lambda one: (one.cause == "unknown", -one.count, one.column))
    return [
        *(_of_fault(judgement, one, labels) for one in judgement.faults),
        *groups,
        *(_of_question(judgement, one, labels) for one in judgement.questions),
    ]


def _of_fault(judgement: Judgement, fault: Fault, labels: list[Any]) -> Pattern:
    detector, matrix, label = judgement.detector, judgement.matching.matrix, labels[fault.column]
    text = describe_fault(fault, detector._training_summary, detector._profile, matrix, labels)
    answers, column = [], f"table[{label!r}]"
    if fault.cause == "unit":
        moved = f"({column} {'-' if fault.offset > 0 else '+'} {abs(fault.offset):.7g})"
        undoing = f"/ {fault.factor:.7g}" if fault.factor >= 1 else f"* {1 / fault.factor:.7g}"
        answers = [("to undo it", f"{column} = {moved if fault.offset else column} {undoing}")]
    elif fault.cause == "swapped_columns":
        names = {label: labels[fault.partner], labels[fault.partner]: label}
        answers = [("to undo it", f"table = table.rename(columns={names!r})")]
    count, is_repeat = round(fault.share * len(matrix.values)), 0 <= fault.partner < fault.column
    return Pattern(
        FAULT,
        fault.column,
        label,
        fault.cause,
        count,
        text,
        answers=answers,
        is_repeat=is_repeat,
        origin=fault,
    )


def _of_question(judgement: Judgement, question: Question, labels: list[Any]) -> Pattern:
    label = labels[question.column]
    sentence, answer = Narrator(judgement.posterior, labels).question(question)
    answers = [
        (
            when,
            f"audit(table, detector=CellwiseDetector({code}))" if re.match(r"\w+=", code) else code,
        )
        for code, when in _ANSWER.findall(answer) or [(answer, "to answer")]
    ]
    text = sentence.removeprefix(f"{label}: ").removesuffix(".")
    return Pattern(
        QUESTION,
        question.column,
        label,
        question.cause,
        question.count,
        text,
        answers=answers,
        origin=question,
    )


def _describe_cells(
    judgement: Judgement, findings: Findings, lines: IntArray, labels: list[Any]
) -> str:
    cells, is_one = findings.cells, len(lines) == 1
    j, cause = cells.columns[lines[0]], cells.causes[lines[0]]
    values, are, have = (
        count_of(len(lines), "value"),
        *(("is", "has") if is_one else ("are", "have")),
    )
    shown, profile = findings.frame["value"].to_numpy()[lines[:1000]], cells.profiles[j]
    example = f"{quote(shown[0])} for {clip(show(profile, cells.suggested[lines[0]]))}"
    example = f": {example}" if is_one else f", as in {example}"
    if cause == "unit":
        changes = Counter(
            zip(cells.factors[lines].tolist(), cells.offsets[lines].tolist(), strict=True)
        )
        (factor, offset), count = changes.most_common(1)[0]
        mostly = "in other units, mostly " * (count < len(lines))
        return f"{values} {are} {mostly}{describe_conversion(factor, offset)}"
    if cause == "missing_code":
        codes = [code for code, _ in Counter(map(quote, shown)).most_common(_EXAMPLES + 1)]
        named = " or ".join(codes[:_EXAMPLES] + ["the like"] * (len(codes) > _EXAMPLES))
        return f"{values} {are} {named}, {'a code' if len(codes) == 1 else 'codes'} for a missing value"
    if cause == "swapped_columns":
        partners = " or ".join(str(labels[k]) for k in np.unique(cells.partners[lines])[:_EXAMPLES])
        return f"{values} {have} changed places with {partners}"
    if cause == "contradiction":
        relations = judgement.posterior.model.relations[j]
        relation = relations[np.bincount(cells.partners[lines]).argmax()]
        if isinstance(relation, Formula):
            formula = Narrator(judgement.posterior, labels)._formula(relation)
            return f"{values} break{'s' * is_one} the rule {formula}"
        return (
            f"{values} differ{'s' * is_one} from most rows with the same {labels[relation.column]}"
        )
    if cause == "unknown" and np.isnan(findings.observed[lines]).all():
        return f"{values} cannot be read as a {profile.holds}{':' if is_one else ', such as'} {quote(shown[0])}"
    endings = {
        "decimal_slip": f"{have} a slipped decimal point{example}",
        "sign": f"{have} the wrong sign{example}",
        "offset": f"{are} off by a fixed amount{example}",
        "misspelling": f"{are} misspelt{example}",
        "format": f"{are} written in another format{example}",
    }
    unknown = f"{are} unlikely for {'its row' if is_one else 'their rows'}, with no known cause"
    return f"{values} {endings.get(cause, unknown)}"
