"""Writing the repairs of all findings, or of some."""

import io
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import mvoutlier_sk as mv

from . import tables
from .tables import people, report, with_errors


def changed(before, after):
    differs = (before.to_numpy() != after.to_numpy()) & before.notna().to_numpy()
    return {(row, before.columns[j]) for row, j in np.argwhere(differs).tolist()}


def test_exact_repairs_restore_the_truth_and_guess_nothing():
    truth, clean = people(), report().repaired()
    truth.loc[tables.CODED, "pulse"] = np.nan
    truth.loc[tables.STRAY, "span"] = with_errors().span[tables.STRAY]
    assert_frame_equal(clean, truth, atol=0.11)


def test_a_guess_fills_codes_and_cells_without_a_cause():
    clean = report().repaired(guess=True)
    assert clean.span[tables.STRAY] == pytest.approx(people().span[tables.STRAY], abs=5)
    assert clean.pulse[tables.CODED].between(55, 77).all()


@cache
def with_repeated_labels():
    table = with_errors().set_axis(np.arange(400) % 2)
    return table, mv.audit(table)


@settings(max_examples=10)
@given(st.data(), st.booleans(), st.booleans())
def test_any_lines_in_any_order_repair_just_their_cells(data, labels_repeat, renumbered):
    table, found = with_repeated_labels() if labels_repeat else (with_errors(), report())
    exact = report().findings.query("cause != 'unknown'")
    lines = data.draw(st.lists(st.sampled_from(exact.index.tolist()), unique=True))
    chosen = found.findings.loc[lines]
    # Equal labels, values and p-values leave nothing but the index to go by.
    is_plain = not found.findings.duplicated(["row", "column", "value", "pvalue"]).any()
    chosen = chosen.reset_index(drop=True) if renumbered and is_plain else chosen
    wanted = set(zip(exact.row[lines], exact.column[lines], strict=True))
    assert changed(table, found.repaired(chosen)) == wanted


def test_lines_that_went_through_a_file_still_serve():
    chosen = pd.read_csv(io.StringIO(report().findings[::-1].to_csv(index=False)))
    assert_frame_equal(report().repaired(chosen), report().repaired())


def test_a_changed_suggestion_is_written():
    chosen = report().findings.query("column == 'span'").head(1).assign(suggested=171.5)
    assert report().repaired(chosen).span[tables.STRAY] == 171.5
    with pytest.raises(ValueError, match=r"'tall' for 'span' in row 40 is no number"):
        report().repaired(chosen.assign(suggested="tall"))


def test_lines_that_are_foreign_or_ambiguous_are_refused():
    with pytest.raises(ValueError, match="no finding in row 399, column 'key'"):
        report().repaired(pd.DataFrame({"row": [399], "column": ["key"]}))
    with pytest.raises(TypeError, match=r"lines of report\.findings"):
        report().repaired(report().findings.cause == "unit")
    with pytest.raises(ValueError, match="labels repeat"):
        with_repeated_labels()[1].repaired(pd.DataFrame({"row": 0, "column": "weight"}, ["a"]))


def test_later_changes_to_the_table_or_to_a_reason_change_no_repair():
    table = with_errors()[:60].copy()
    found = mv.audit(table)
    before = found.repaired()
    table.loc[:, "height"] = 0.0
    found.findings.loc[:, "reason"] = "seen"
    assert_frame_equal(found.repaired(), before)
    assert_frame_equal(found.repaired(found.findings), before)


@pytest.mark.parametrize("container", [pl.from_pandas, np.asarray, lambda one: one.values.tolist()])
def test_the_container_is_the_callers(container):
    table = container(with_errors()[10:70][["height", "span"]])
    found = mv.audit(table)
    assert type(found.repaired()) is type(table)
    assert np.asarray(found.repaired())[10, 0] == people().height[tables.SLIPPED]
    assert "Decimal slip" in found.to_html()


def test_numbers_typed_as_text_come_back_as_numbers():
    truth = people(60)[["height", "span"]]
    table = truth.astype(str)
    table.loc[4, "span"] += " cm"
    assert_frame_equal(mv.audit(table).repaired(), truth)
