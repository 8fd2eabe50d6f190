"""The user's names and values in a picture: as written, on one line, and of bounded length."""

import unicodedata
from typing import Any

AS_WRITTEN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Properties for any matplotlib text that holds the user's own, where $ and _ are no markup."""

_LONGEST = 28


def one_line(value: object, longest: int = _LONGEST) -> str:
    """A long text loses its middle, since names tend to differ at their ends."""
    text = " ".join(str(value).split())
    if len(text) > longest:
        text = f"{text[: longest // 2 - 1]}…{text[-longest // 2 :]}"
    # No font has a control character or half a surrogate pair, and an SVG file may hold neither.
    return "".join("\ufffd" if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)
