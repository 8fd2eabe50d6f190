"""Tables that no linear normal model fits."""

import numpy as np
import pandas as pd

N = 600
X = np.random.default_rng(0).normal(size=(N, 3))


def flagged(detector):
    return np.flatnonzero(detector.labels_ == -1).tolist()


def curved():
    noise = np.random.default_rng(1).normal(size=N)
    return np.exp(3 + 0.3 * np.sin(2 * X[:, 0]) + 0.1 * X[:, 1] + 0.05 * noise)


def _clean_tables():
    """Each with a grossly wrong value for its first row."""
    rng = np.random.default_rng(2)
    signal, noise = X.sum(axis=1), rng.normal(size=N)
    yield "curve", (X, curved(), 100)
    yield "skew", (X, signal + rng.gamma(2, size=N), -12)
    yield "counts", (X, rng.poisson(np.exp(0.5 * signal)), 200)
    yield "zeros", (X, np.where(rng.random(N) < 0.3, 0, 50 + 5 * X[:, 0] + 5 * noise), 150)
    yield "cap", (X, np.minimum(50 + 10 * signal + 5 * noise, 60), 600)
    yield "rating", (X, np.clip(np.round(3 + 0.6 * signal + 0.7 * noise), 1, 5), 55)
    groups = pd.DataFrame({"x": signal, "group": np.array(list("abcde"))[np.arange(N) % 5]})
    yield "noisy_group", (groups, signal + noise * np.where(groups.group == "e", 15, 1), 12)
    days = pd.DataFrame({"day": np.roll(pd.date_range("2020", periods=N), N // 2)})
    walk = np.roll(np.cumsum(noise), N // 2)
    yield "wandering", (days, walk, walk[0] + 25)
    waits = np.where(np.arange(N) % 3, 80, 54) + 6 * X[:, 0]
    lengths = np.where(np.arange(N) % 3, 4.3, 2.0) + 0.1 * X[:, 0] + 0.3 * noise
    yield "second_regime", (waits[:, None], lengths, 20)


CLEAN = dict(_clean_tables())


def raw_table():
    """Houses, with text, an identifier, dates and gaps. Row 3 has ten times its price."""
    rng = np.random.default_rng(3)
    town, area = rng.integers(4, size=N), np.exp(4.5 + 0.3 * X[:, 0])
    frame = pd.DataFrame(
        {
            "name": [f"house {i}" for i in range(N)],
            "town": np.array(["Bergen", "Oslo", "Tromsø", None], dtype=object)[town],
            "sold": pd.Timestamp("2020") + pd.to_timedelta(rng.integers(900, size=N), "D"),
            "garden": X[:, 1] > 0,
            "area": np.where(np.arange(N) % 25 == 24, np.nan, area),
            "price": area * np.exp(1 + 0.4 * town + 0.2 * (X[:, 1] > 0) + 0.08 * X[:, 2]),
        }
    )
    frame.loc[3, "price"] *= 10
    return frame
