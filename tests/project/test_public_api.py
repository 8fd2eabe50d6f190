"""The public names, signatures, defaults and fitted attributes, listed so that a break shows.

After a deliberate addition, run ``python -m tests.project.test_public_api``. No line may go.
"""

import runpy
from pathlib import Path

import numpy as np
from sklearn.base import is_classifier

from ..helpers.support import ESTIMATORS, build, regression

LISTING = Path(__file__).with_name("public_api.txt")
REFERENCE = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "make_reference.py"))


def public_api():
    X, Y = regression()
    signature = REFERENCE["signature"]
    for module, name, value in REFERENCE["public_objects"]():
        yield f"{module}.{name}{signature(value)}"
        for method_name, method in REFERENCE["own_methods"](value):
            yield f"{module}.{name}.{method_name}{signature(method)}"
        if value in ESTIMATORS:
            fitted = build(value).fit(X, np.arange(60) % 2 if is_classifier(value()) else Y)
            for attribute in dir(fitted):
                if attribute.endswith("_") and attribute[0] != "_" and hasattr(fitted, attribute):
                    yield f"{module}.{name}.{attribute}"


def test_the_public_api_is_as_listed():
    assert list(public_api()) == LISTING.read_text("utf-8").splitlines()


def test_the_reference_page_matches_the_docstrings():
    page = REFERENCE["PAGE"].read_text("utf-8")
    assert page == REFERENCE["render"](), "run python docs/make_reference.py"


if __name__ == "__main__":
    LISTING.write_text("".join(f"{line}\n" for line in public_api()), "utf-8")
