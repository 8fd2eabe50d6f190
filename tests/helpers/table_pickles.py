"""Pickles of the whole-table model from format 3 on, on raw tables with every cause of error.

``python -m tests.helpers.table_pickles`` writes those of the current format, once; use the oldest
supported NumPy. Their recorded answers belong to the tables below, so leave those as they are.
"""

import numpy as np
import pandas as pd

import mvoutlier_sk as mv
from mvoutlier_sk._storage import FORMAT

from . import learned_pickles
from .learned_pickles import Case, houses
from .stored_estimators import FOLDER


def orders(n=360):
    """A formula, a key, dates and amounts as text, and errors in both old and new rows."""
    rng = np.random.RandomState(0)
    shop, length = rng.randint(12, size=n), rng.normal(60, 8, n).round(1)
    count, price = rng.randint(1, 30, n), rng.lognormal(2, 0.4, n).round(2)
    days = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.randint(600, size=n), "D")
    table = pd.DataFrame(
        {
            "order": np.arange(n) + 1000,
            "shop": [f"S{number:02}" for number in shop],
            "town": np.array(["Ashford", "Bradwell", "Carlton"], dtype=object)[shop % 3],
            "day": days.strftime("%d/%m/%Y"),
            "count": count,
            "price": [f"${one:.2f}" for one in price],
            "total": (count * price).round(2),
            "length": length,
            "weight": (length / 4 + rng.normal(0, 0.5, n)).round(1),
            "heat": (length / 3 + rng.normal(0, 0.4, n)).round(1),
        }
    )
    table.loc[3::20, "length"] *= 2.54
    table.loc[4::20, "heat"] += 9
    table.loc[5::50, "weight"] = 999
    table.loc[[7, 307], "weight"] *= 10
    table.loc[[8, 308], "length"] *= -1
    table.loc[[9, 309], "total"] += 11
    table.loc[[10, 310], "town"] = "Ashfrod"
    table.loc[[11, 311], "day"] = "2021-03-25"
    table.loc[[12, 312], ["length", "weight"]] = table.loc[[12, 312], ["weight", "length"]].values
    table.loc[313, "shop"] = "S77"
    return table


def visits():
    """Sixty children, each measured five times and then once more."""
    rng = np.random.RandomState(1)
    age, child = np.divmod(np.arange(360), 60)
    height = 104 + 6 * age + rng.normal(0, 6, 60)[child] + rng.normal(0, 0.5, 360)
    height[[70, 310]] -= 10
    return pd.DataFrame({"child": [f"c{i}" for i in child], "height": height.round(1), "age": age})


CASES = {
    "visits": lambda: Case(mv.CellwiseDetector(), 300, visits()),
    "orders": lambda: Case(mv.CellwiseDetector(), 300, orders()),
    "imputer": learned_pickles.CASES["imputer"],
    "cellwise": lambda: Case(mv.CellwiseDetector(), 200, houses(200)),
    **{
        name: learned_pickles.CASES[name]
        for name in ("flexible", "flexible_several", "flexible_own_regressor", "linear_raw")
    },
}

if __name__ == "__main__":
    learned_pickles.write(FOLDER / f"format-{FORMAT}" / "learned", CASES)
