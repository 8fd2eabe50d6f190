"""Warnings that point at the caller's line, and lists for messages."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent.parent)
_PREFIX: ContextVar[str] = ContextVar("prefix", default="")
_HELD: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("held", default=None)


def listing(items: Iterable[Any], most: int = 8) -> str:
    items = list(items)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def describe_rows(positions: Any, index: Any) -> str:
    shown = positions[:8]
    text = f"row{'s' * (len(positions) > 1)} {listing(shown)}"
    if len(positions) > len(shown):
        text += f" and {len(positions) - len(shown):,} more"
    if index is not None and listing(index[shown]) != listing(shown):
        text += f" (index {listing(index[shown])})"
    return text


def warn(message: str, category: type[Warning], *, at_once: bool = False) -> None:
    """Warn at the first line outside this package; ``at_once`` even if warnings are held."""
    if (held := _HELD.get()) is not None and not at_once:
        held.append((message, category))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(_PREFIX.get() + message, category, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect this package's warnings instead. Unlike ``catch_warnings``, it suits threads."""
    held: list[tuple[str, type[Warning]]] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


@contextmanager
def within(subset: str) -> Iterator[None]:
    """Make warnings and errors say that they, and their row numbers, concern only some rows."""
    scope = f"Within {subset} (any row numbers count its rows only)"
    token = _PREFIX.set(f"{_PREFIX.get()}{scope}: ")
    try:
        yield
    except ValueError as error:
        if type(error) is ValueError and len(error.args) == 1:
            error.args = (f"{scope}: {error}",)
        raise
    finally:
        _PREFIX.reset(token)
