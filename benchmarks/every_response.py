"""The adaptive detector with each measurement of the raw tables as the response in turn.

    python benchmarks/every_response.py [--part unseen] [--rows 600] [--columns 3] [--worst 10]

The worst case of many fits is what matters here. A fit counts as warned if a default filter would
warn of the rows that it drops. With --predictors, it also multiplies a predictor by ten.
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from raw_tables import quantities, whole_tables
from report import print_table

from mvoutlier_sk import AdaptiveRegressionDetector, OutlierRemover
from mvoutlier_sk.exceptions import (
    ManyRowsDroppedWarning,
    ModelMisfitWarning,
    MostRowsFlaggedWarning,
    SharedValueWarning,
)

ABOUT_THE_FLAGS = (
    ManyRowsDroppedWarning,
    ModelMisfitWarning,
    MostRowsFlaggedWarning,
    SharedValueWarning,
)
MANY, SLIPPED_SHARE, MOVE = 0.05, 0.02, 4.0


def untouched(name: str, table: Any, response: str) -> dict[str, Any]:
    remover, start = (
        OutlierRemover(AdaptiveRegressionDetector(responses=[response])),
        time.process_time(),
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        detector = remover.fit(table).detector_
    seconds, share = time.process_time() - start, np.mean(detector.labels_ == -1)
    with warnings.catch_warnings(action="ignore"):
        cells = detector.explain(table) if share > MANY else None
    return {
        "name": f"{name}, {response}",
        "share": share,
        "warned": any(one.category in ABOUT_THE_FLAGS for one in caught),
        "model": detector.model_,
        "blamed": "" if cells is None else ", ".join(cells[["column", "cause"]].mode().iloc[0]),
        "seconds": seconds,
    }


def slipped_predictor(table: Any, response: str) -> Any:
    """The flags of rows whose slip moves a least-squares prediction by four residual scales."""
    warnings.simplefilter("ignore")
    names, rng = [one for one in quantities(table) if one != response], np.random.default_rng(0)
    known = table[[*names, response]].dropna().astype(float)
    if not names or len(known) < 5 * len(names) + 40:
        return np.empty(0, dtype=bool)
    design = np.c_[np.ones(len(known)), known[names]]
    slopes = np.linalg.lstsq(design, known[response], rcond=None)[0]
    scale = np.std(known[response] - design @ slopes)
    # An effect that may be chance moves the prediction of no sound model.
    errors = scale * np.sqrt(np.diag(np.linalg.pinv(design.T @ design)))
    slopes = np.where(np.abs(slopes) > 3 * errors, slopes, 0.0)[1:]
    rows = rng.choice(known.index, round(SLIPPED_SHARE * len(known)), replace=False)
    columns, spoiled = (
        rng.integers(len(names), size=len(rows)),
        table.astype(dict.fromkeys(names, float)),
    )
    moves = np.empty(len(rows))
    for place, (row, j) in enumerate(zip(rows, columns, strict=True)):
        moves[place] = abs(9 * spoiled.loc[row, names[j]] * slopes[j])
        spoiled.loc[row, names[j]] *= 10
    labels = AdaptiveRegressionDetector(responses=[response]).fit_predict(spoiled)
    return labels[rows[moves > MOVE * scale]] == -1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=("tuning", "unseen"), default="tuning")
    parser.add_argument("--rows", type=int, default=600, help="at most, of each table")
    parser.add_argument("--columns", type=int, help="at most, of each table, drawn at random")
    parser.add_argument("--worst", type=int, default=10, help="fits to list")
    parser.add_argument("--predictors", action="store_true")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    cases, firsts = [], []
    for name, table in whole_tables(options.part, options.rows):
        responses = np.random.default_rng(0).permutation(quantities(table))[: options.columns]
        cases += [(name, table, str(response)) for response in responses]
        firsts += [(table, str(response)) for response in responses[:1]]
    fits = Parallel(options.jobs)(delayed(untouched)(*case) for case in cases)
    shares, warned, seconds = (
        np.array([fit[k] for fit in fits]) for k in ("share", "warned", "seconds")
    )
    many = shares > MANY
    print_table(
        ["fits", "rows flagged", "fits over 5%", "of those, unwarned", "seconds a fit"],
        [
            [
                len(fits),
                f"{shares.mean():.2%}",
                many.sum(),
                np.sum(many & ~warned),
                f"{seconds.mean():.2f}",
            ]
        ],
    )
    worst = sorted(fits, key=lambda fit: -fit["share"])[: options.worst]
    print_table(
        ["table, response", "flagged", "model", "warned", "most blamed"],
        [[f["name"], f"{f['share']:.1%}", f["model"], f["warned"], f["blamed"]] for f in worst],
    )
    if options.predictors:
        flags = np.concatenate(
            Parallel(options.jobs)(delayed(slipped_predictor)(*c) for c in firsts)
        )
        print(f"Of {len(flags)} slipped predictors that matter, {flags.mean():.0%} are flagged.")


if __name__ == "__main__":
    main()
