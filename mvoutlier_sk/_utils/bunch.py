"""A table of results that has some further, larger entries."""

from typing import Any

from sklearn.utils import Bunch


class BunchWithExtras(Bunch):
    """Extras are read like any entry but are not listed, so a DataFrame can be made of the rest."""

    def __init__(self, columns: dict[str, Any], extras: dict[str, Any]) -> None:
        super().__init__(**columns)
        self.__dict__.update(extras, _extras=extras)

    def __missing__(self, key: str) -> Any:
        return vars(self)["_extras"][key]

    def __dir__(self) -> list[str]:
        return [*self, *vars(self)["_extras"]]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self), vars(self)["_extras"])
