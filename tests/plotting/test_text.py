"""Users' names, levels and row labels are drawn as the text that they are."""

import io
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mvoutlier_sk as mv
from mvoutlier_sk import plotting
from mvoutlier_sk.plotting._text import one_line
from tests.helpers.plotting_support import TYPICAL, close_figures, labels, pairs, panels  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::mvoutlier_sk.exceptions.OutlierDetectionWarning")
ODD = ["$$", "$0-$10", r"\$a_b^{", "<b>'x'&\"y\"</b>"]
LONG, SHORTENED = "start\0" + "x" * 5_000 + "\n end", "start\ufffdxxxxxxx…xxxxxxxxxx end"


def table():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(80, 1)) + rng.normal(0, 0.2, (80, 3))
    values[:2, 2] += [5, -5]
    index = [ODD[1], LONG, *map(str, range(78))]
    return pd.DataFrame(values, index, [LONG, ODD[3], ODD[0]])


def written(display):
    """Each whole text in the picture's SVG file. Mathematics would be there glyph by glyph."""
    file = io.BytesIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        display.figure_.savefig(file, format="svg")
    return [
        node.text or "" for node in ElementTree.fromstring(file.getvalue()).findall(".//{*}text")
    ]


def holds(texts, *parts):
    return all(any(part in text for text in texts) for part in parts)


@pairs(TYPICAL.items())
def test_row_labels(kind, cls):
    X, y = table().iloc[:, :2], table().iloc[:, 2]
    X = table() if kind is plotting.MDSDisplay else X
    display = kind.from_estimator(cls().fit(X, y), X, y)
    found = labels(panels(display)[0])  # they have an outline, so a file holds them as paths
    assert written(display)
    assert holds([label.get_text() for label in found], ODD[1], SHORTENED)
    assert not any(label.get_parse_math() for label in found)


def test_the_names_and_levels_of_a_residual_plot():
    X = table().reset_index(drop=True)
    X["$t$"] = np.resize([*ODD, LONG], len(X))
    detector = mv.AdaptiveRegressionDetector(responses=["$$"], model="linear").fit(X)
    expected = {
        None: ["Expected $$", "$$ less its expected value"],
        "$t$": ["$t$", *ODD, SHORTENED],
        LONG: [SHORTENED],
    }
    for against, parts in expected.items():
        display = plotting.ResidualDisplay.from_estimator(detector, X, against=against)
        assert holds(written(display), *parts)


def test_the_names_and_labels_of_a_cell_map():
    display = plotting.CellMapDisplay.from_estimator(mv.CellwiseDetector().fit(table()), table())
    assert holds(written(display), "$$ (", f"{ODD[3]} (", f"{SHORTENED} (", ODD[1])


@settings(max_examples=50, derandomize=True)
@given(st.text(st.characters(categories=["L", "P", "S", "Z", "Cc", "Cs"]), max_size=60))
def test_any_text_becomes_one_short_line(text):
    line = one_line(text)
    assert len(line) <= 28
    assert line.isprintable()
    assert one_line(line) == line
