"""Files that were read wrongly, and advice that works."""

import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pyarrow import csv

from mvoutlier_sk._data.matrix import read_matrix
from mvoutlier_sk._data.profile import apply_profile, learn_profile
from mvoutlier_sk.exceptions import MisreadFileWarning

from .tables import survey

TABLE = survey()
NUMBERS = TABLE[["length", "bill", "mass"]]
READERS = {
    "pandas": lambda text: pd.read_csv(io.StringIO(text)),
    "polars": lambda text: pl.read_csv(text.encode()),
    "arrow": lambda text: csv.read_csv(io.BytesIO(text.encode())),
}
each_reader = pytest.mark.parametrize("read", READERS.values(), ids=READERS)


def refusals(X):
    """What the profile, at fit and later, and the exact detectors' reader say."""
    profile = learn_profile(TABLE)[1]
    for call in (learn_profile, lambda X: apply_profile(X, profile), lambda X: read_matrix(X, "X")):
        with pytest.raises(ValueError, match="ead the file") as caught:
            call(X)
        yield str(caught.value)


@each_reader
@pytest.mark.parametrize("mark", [";", "\t", "|"])
def test_another_separator(read, mark):
    for message in refusals(read(TABLE.to_csv(sep=mark, index=False))):
        assert f"sep={mark!r}" in message
        assert "decimal" not in message


@pytest.mark.parametrize("table", [TABLE, NUMBERS, TABLE[["bill", "length"]]])
def test_semicolons_with_decimal_commas(table):
    for message in refusals(READERS["pandas"](table.to_csv(sep=";", decimal=",", index=False))):
        assert "sep=';'" in message
        assert "decimal=','" in message


def test_commas_and_spaces_as_the_missed_separator():
    text = NUMBERS.to_csv(index=False)
    assert all("sep=','" in one for one in refusals(pd.read_csv(io.StringIO(text), sep=";")))
    assert all(r"\s+" in one for one in refusals(READERS["pandas"](text.replace(",", " "))))


@pytest.mark.parametrize(
    "title", ["Survey 2009,,,,\n", "Survey\n", "Survey,,,,\n,,,,\n", "A\n\nB\n"]
)
def test_the_advice_on_a_title_works(title):
    text = title + TABLE.to_csv(index=False)
    try:
        X = READERS["pandas"](text)
    except pd.errors.ParserError:
        X = pd.read_csv(io.StringIO(text := text.replace("A\n", "A,,,,\n", 1)))
    for message in refusals(X):
        header = int(re.search(r"header=(\d+)", message)[1])
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text), header=header), TABLE)


@each_reader
def test_a_title_in_any_library(read):
    assert all("title" in one for one in refusals(read("Survey,,,,\n" + TABLE.to_csv(index=False))))


@each_reader
def test_a_repeated_header_is_named_and_the_numbers_are_kept(read):
    X = read(NUMBERS[:50].to_csv(index=False) + NUMBERS[50:].to_csv(index=False))
    with pytest.warns(MisreadFileWarning, match="header is repeated in row 50"):
        matrix, _ = learn_profile(X)
    assert (np.delete(matrix.values, 50, axis=0) == NUMBERS).all().all()
    with pytest.warns(MisreadFileWarning, match="row 50"):
        apply_profile(X, learn_profile(NUMBERS)[1])
    with pytest.raises(ValueError, match="header is repeated in row 50"):
        read_matrix(X, "X")


def test_a_line_of_units_and_a_lost_header():
    head, body = NUMBERS.to_csv(index=False).split("\n", 1)
    with pytest.warns(MisreadFileWarning, match="row 0 .*line of units"):
        learn_profile(READERS["pandas"](f"{head}\nmm,mm,g\n{body}"))
    with pytest.warns(MisreadFileWarning, match="header=None"):
        learn_profile(READERS["pandas"]("5.1,3.5,4.4\n" + body))


def test_a_row_of_totals():
    with pytest.warns(MisreadFileWarning, match="row 80.* are the sums"):
        learn_profile(pd.concat([NUMBERS, NUMBERS.sum().to_frame().T]))


def test_honest_tables_raise_no_suspicion():
    learn_profile(TABLE.rename(columns={"bill": "bill; mm", "mass": "a|b"}))
    learn_profile(pd.DataFrame({"city, state": ["Bend, OR", "Gary, IN"] * 5}))
    learn_profile(NUMBERS.set_axis(["400.5", "401.5", "402.5"], axis=1))
    learn_profile(pd.DataFrame({"tea": ["tea", None] * 5, "milk": ["milk", None] * 5}))


@pytest.mark.parametrize(
    ("cell", "advice"),
    [
        ("3625 g", "'g' is the unit"),
        ("about 3600", "Correct it"),
        ("3625,5", "Correct it"),
        ("36.25.5", "Correct it"),
        ("<3000", "a limit"),
    ],
)
def test_advice_never_throws_a_value_away(cell, advice):
    with pytest.raises(ValueError, match=f"'mass'.*row 0.*{advice}") as caught:
        read_matrix(pd.DataFrame({"mass": [cell, *TABLE.mass.astype(str)]}), "X")
    assert not re.search("na_values|decimal=|thousands=", str(caught.value))


def test_units_and_dates_are_not_sent_to_an_encoder():
    X = pd.DataFrame({"mass": TABLE.mass.astype(str) + " g", "seen": TABLE.seen})
    with pytest.raises(ValueError, match=r"'g' is the unit.*dates or durations in 'seen'"):
        read_matrix(X, "X")
