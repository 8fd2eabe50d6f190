"""The caller's row labels: on a summary, in a picture, and in a pickle.

pandas' own pickles depend on its release and on its time-zone library, so an index is stored as
builtins and arrays, in dicts that are part of the pickle format. A rare kind that has no such form
is stored as it is.
"""

from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np

from .._utils.parameters import import_extra


def keep_index(index: Any) -> Any:
    if index is None:
        return None
    plain = _plain_form(index)
    return index.copy(deep=True) if plain is None else {**plain, "names": list(index.names)}


def restore_index(kept: Any) -> Any:
    if not isinstance(kept, dict):
        return None if kept is None else kept.copy()
    return _rebuild(kept).set_names(kept["names"])


def _plain_form(index: Any) -> dict[str, Any] | None:
    kind = type(index).__name__
    if kind == "RangeIndex":
        return {"kind": "range", "range": (index.start, index.stop, index.step)}
    if kind == "MultiIndex":
        levels, codes = list(map(keep_index, index.levels)), list(map(np.array, index.codes))
        return {"kind": "levels", "levels": levels, "codes": codes}
    if kind == "CategoricalIndex":
        categories = {"categories": keep_index(index.categories), "ordered": bool(index.ordered)}
        return {"kind": "categories", "codes": np.array(index.codes), **categories}
    if kind == "PeriodIndex":
        ordinals = np.array(index.astype("int64"))
        return {"kind": "periods", "ordinals": ordinals, "step": index.freqstr}
    if kind in ("DatetimeIndex", "TimedeltaIndex"):
        return _plain_times(index)
    if isinstance(index.dtype, np.dtype):
        return {"kind": "values", "values": index.to_numpy(copy=True), "dtype": str(index.dtype)}
    if index.inferred_type in ("integer", "floating", "boolean", "string"):
        values = index.to_numpy(dtype=object, na_value=None, copy=True)
        return {"kind": "values", "values": values, "dtype": str(index.dtype)}
    return None


def _plain_times(index: Any) -> dict[str, Any] | None:
    zone = getattr(index, "tz", None)
    values = (index if zone is None else index.tz_convert(None)).to_numpy(copy=True)
    plain = {"kind": "times", "values": values, "zone": zone and str(zone), "step": index.freqstr}
    try:
        _rebuild({**plain, "values": values[:1]})
    except (KeyError, ValueError):  # a zone that has no name
        return None
    return plain


def _rebuild(kept: dict[str, Any]) -> Any:
    pandas, kind = import_extra("pandas", "pandas", "A table on the caller's index"), kept["kind"]
    if kind == "range":
        return pandas.RangeIndex(*kept["range"])
    if kind == "levels":
        return pandas.MultiIndex(list(map(restore_index, kept["levels"])), kept["codes"], copy=True)
    if kind == "categories":
        dtype = pandas.CategoricalDtype(restore_index(kept["categories"]), kept["ordered"])
        return pandas.Index(pandas.Categorical.from_codes(kept["codes"].copy(), dtype=dtype))
    if kind == "periods":
        return pandas.PeriodIndex.from_ordinals(kept["ordinals"].copy(), freq=kept["step"])
    index = pandas.Index(kept["values"], dtype=kept.get("dtype"), copy=True)
    if kind == "times":
        if kept["zone"]:
            index = index.tz_localize("UTC").tz_convert(kept["zone"])
        with suppress(ValueError):  # a custom calendar is not in its name
            index.freq = kept["step"]
    return index


def make_frame(
    columns: dict[str, Any], kept_index: Any, purpose: str, as_objects: tuple[str, ...] = ()
) -> Any:
    """pandas infers no type for the columns ``as_objects``, which need the default index."""
    pandas = import_extra("pandas", "pandas", purpose)
    columns = columns | {name: pandas.Series(columns[name], dtype=object) for name in as_objects}
    return pandas.DataFrame(columns, index=restore_index(kept_index), copy=True)


def text_column(texts: tuple[str, ...], codes: Any) -> Any:
    """For ``make_frame``, in the type that pandas gives text, without converting every cell."""
    return import_extra("pandas", "pandas", "summary()").Index(texts).take(codes).array


def name_row(index: Any, position: int) -> str:
    """The caller's label for a row as text, or else its position."""
    label = position if index is None else index[position]
    return ", ".join(map(_as_text, label if isinstance(label, tuple) else [label]))


def _as_text(label: Any) -> str:
    text = str(label)
    return text.removesuffix(" 00:00:00") if isinstance(label, datetime) else text
