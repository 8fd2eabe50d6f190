"""Draw the pictures in docs/images/: ``python docs/make_images.py``.

Those of docs/plots.md come from its own code blocks, and the README's from the demo.
"""

import re
import runpy
from contextlib import chdir
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent
DOTS_PER_INCH = 90

# A Python block, and the picture if one follows it directly.
BLOCK = re.compile(
    r"^```python\n(.*?)^```\n(?:\n!\[[^\]]*\]\(([^)]+)\))?", re.DOTALL | re.MULTILINE
)


def draw_readme_picture() -> None:
    with chdir(DOCS / "images"):
        runpy.run_path(str(DOCS.parent / "examples" / "diamonds.py"))
        Path("diamonds.png").replace("readme.png")


def main() -> None:
    plt.switch_backend("agg")
    (DOCS / "images").mkdir(exist_ok=True)
    draw_readme_picture()
    namespace: dict[str, Any] = {}
    for code, picture in BLOCK.findall((DOCS / "plots.md").read_text("utf-8")):
        exec(code, namespace)
        if picture:
            plt.savefig(DOCS / picture, dpi=DOTS_PER_INCH)
        plt.close("all")


if __name__ == "__main__":
    main()
