"""Draw the pictures in docs/images/: ``python docs/make_images.py``.

Those of docs/plots.md come from its own code blocks, so the page cannot drift from them.
"""

import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from mvoutlier_sk import MultivariateRegressionOutlierDetector
from mvoutlier_sk.datasets import load_rohwer
from mvoutlier_sk.plotting import ScoreDisplay

DOCS = Path(__file__).parent
DOTS_PER_INCH = 90

# A Python block, and the picture if one follows it directly.
BLOCK = re.compile(
    r"^```python\n(.*?)^```\n(?:\n!\[[^\]]*\]\(([^)]+)\))?", re.DOTALL | re.MULTILINE
)


def draw_readme_picture() -> Figure:
    X, Y = load_rohwer(return_X_y=True, as_frame=True)
    detector = MultivariateRegressionOutlierDetector().fit(X, Y)
    figure, ax = plt.subplots(figsize=(7.6, 3.5), layout="constrained")
    ScoreDisplay.from_estimator(detector, X, Y, ax=ax)
    ax.set_title("Rohwer's data: row 24 is flagged alone, and row 13 once 24 is set aside")
    return figure


def main() -> None:
    plt.switch_backend("agg")
    (DOCS / "images").mkdir(exist_ok=True)
    draw_readme_picture().savefig(DOCS / "images" / "readme.png", dpi=DOTS_PER_INCH)
    namespace: dict[str, Any] = {}
    for code, picture in BLOCK.findall((DOCS / "plots.md").read_text("utf-8")):
        exec(code, namespace)
        if picture:
            plt.savefig(DOCS / picture, dpi=DOTS_PER_INCH)
        plt.close("all")


if __name__ == "__main__":
    main()
