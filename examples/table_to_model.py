"""From a pandas table with categories, gaps and typing slips to a cleaned model."""

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from mvoutlier_sk import OutlierFilteredRegressor

rng = np.random.default_rng(0)
flats = pd.DataFrame(
    {
        "area": rng.uniform(30, 120, 300).round(),
        "age": rng.integers(0, 80, 300).astype(float),
        "district": rng.choice(["centre", "harbour", "hills"], 300),
    },
    index=[f"flat {i}" for i in range(300)],
)
premium = flats["district"].map({"centre": 300, "harbour": 150, "hills": 0})
rent = 12 * flats["area"] - 2 * flats["age"] + premium + rng.normal(0, 60, 300)

rent.iloc[[10, 50, 90]] *= 12  # a year's rent in place of a month's
flats.loc["flat 200", "area"] = 9999  # a code for "unknown"
flats.loc[rng.uniform(size=300) < 0.05, "age"] = np.nan

encode = make_column_transformer(
    (SimpleImputer(strategy="median"), ["area", "age"]), (OneHotEncoder(), ["district"])
)
plain = make_pipeline(encode, Ridge()).fit(flats, rent)
# The detector takes the table as it is, and the encoding is learned from the kept rows.
cleaned = OutlierFilteredRegressor(plain).fit(flats, rent)

print("Dropped from training, and the cells to blame:")
print(cleaned.detector_.explain(flats, rent)[["row", "column", "observed", "expected"]].round())

print(f"\nRent per square metre, truly 12: {plain[-1].coef_[0]:.1f} from all rows,", end=" ")
print(f"{cleaned.regressor_[-1].coef_[0]:.1f} after cleaning")
