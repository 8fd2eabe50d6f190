"""Warnings that point at the caller's line, and lists for messages."""

import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from ..exceptions import SlowFitWarning

Recorded = tuple[Any, ...]
"""A message and its category; and from another library, the file and the line too."""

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
def recorded_warnings() -> Iterator[list[Recorded]]:
    """Collect all warnings, whatever the filters, for ``replay``. A forecast of time goes through.

    Python's hook is shared by all threads, so other libraries' are collected in the main one only.
    """
    with held_warnings() as ours:
        held: list[Any] = ours
        if threading.current_thread() is not threading.main_thread():
            yield held
            return
        show, filters = warnings.showwarning, list(warnings.filters)

        def record(*shown: Any, **_: Any) -> None:
            message, category, file, line = shown[:4]
            if threading.current_thread() is not threading.main_thread():
                show(message, category, file, line)
            elif category is SlowFitWarning:
                with warnings.catch_warnings():
                    warnings.showwarning, warnings.filters = show, filters
                    warnings.warn_explicit(message, category, file, line)
            else:
                held.append((message, category, file, line))

        with warnings.catch_warnings(action="always"):
            warnings.showwarning = record
            yield held


def replay(recorded: list[Recorded]) -> None:
    for message, category, *place in recorded:
        if not place:
            warn(message, category)
            continue
        # Filters may name the module, and its registry keeps a warning from being repeated.
        scopes = (getattr(module, "__dict__", {}) for module in list(sys.modules.values()))
        scope = next((one for one in scopes if one.get("__file__") == place[0]), {})
        registry = scope.setdefault("__warningregistry__", {})
        module = scope.get("__name__", place[0])
        warnings.warn_explicit(message, category, place[0], place[1], module, registry)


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
