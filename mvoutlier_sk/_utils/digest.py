"""A digest of any data and estimators, and of the code that they would run."""

import hashlib
import pickle
import sys
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

_PACKAGE = __name__.partition(".")[0]
_ALWAYS_USED = (_PACKAGE, "numpy", "scipy", "sklearn")
_NOT_BEHAVIOUR = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}


def _digest_source() -> bytes:
    files = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).digest()


# Read on import, since the files may be upgraded under a process that still runs the old code.
_SOURCE = _digest_source()


def digest(value: Any) -> str | None:
    """Values that differ never share a digest; equal ones may not. None if there is no telling.

    It is that of the pickle, which is whole by construction: dtypes, labels, categories and masks
    count in every container.
    """
    sha = hashlib.sha256(_SOURCE + sys.version.encode())
    pickler = _CodePickler(SimpleNamespace(write=sha.update))
    try:
        pickler.dump(value)
    except Exception:  # an object's own __reduce__ may raise anything
        return None
    sha.update(repr([(name, _release(name)) for name in sorted(pickler.libraries)]).encode())
    return sha.hexdigest()


class _CodePickler(pickle.Pickler):
    """A pickle only names functions and classes. This one spells out the user's own."""

    def __init__(self, file: Any) -> None:
        super().__init__(file, protocol=4)
        self.fast = True  # no memo, so it does not matter which equal objects are one object
        self.libraries = set(_ALWAYS_USED)
        self._seen: dict[Any, int] = {}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType):
            if self._note_library(value.__module__):
                return NotImplemented
            if value in self._seen:
                return int, (self._seen[value],)
            self._seen[value] = len(self._seen)
            return tuple, (_class(value) if isinstance(value, type) else _function(value),)
        if isinstance(value, ModuleType) and self._note_library(value.__name__):
            return str, (value.__name__,)
        if isinstance(value, CodeType):
            return tuple, ((value.co_code, value.co_consts, value.co_names, value.co_varnames),)
        if isinstance(value, property):
            return tuple, ((value.fget, value.fset),)
        if isinstance(value, cached_property):
            return tuple, ((value.func,),)
        if isinstance(value, staticmethod | classmethod):
            return tuple, ((value.__func__,),)
        return NotImplemented

    def _note_library(self, module: str) -> bool:
        """Whether the module is installed code, which changes only with its release."""
        top = module.partition(".")[0]
        if top not in self.libraries:
            folders = Path(getattr(sys.modules.get(top), "__file__", None) or "").parts
            is_installed = not {"site-packages", "dist-packages"}.isdisjoint(folders)
            if top == "__main__" or not (is_installed or top in sys.stdlib_module_names):
                return False
            self.libraries.add(top)
        return True


def _release(library: str) -> Any:
    module = sys.modules.get(library)
    if (version := getattr(module, "__version__", None)) is not None:
        return str(version)
    file = Path(getattr(module, "__file__", None) or "")
    return file.stat().st_mtime_ns if file.is_file() else None


def _class(cls: type) -> tuple[Any, ...]:
    members = {name: value for name, value in vars(cls).items() if name not in _NOT_BEHAVIOUR}
    return cls.__qualname__, cls.__bases__, sorted(members.items())


def _function(function: FunctionType) -> tuple[Any, ...]:
    code, scope = function.__code__, function.__globals__
    used = {name: scope[name] for name in _names(code) if name in scope}
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return code, function.__defaults__, function.__kwdefaults__, closure, used


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
