"""Saving, loading and pickling of every kind of model, all through the versioned format."""

import os
import sys
from collections.abc import Callable
from typing import Any

from xbacon._errors import InputError
from xbacon._results import _archive
from xbacon._results._archive import Fields, Reader


class Saved:
    """A model. Its class's name is its label in the file."""

    _version = 2
    """The oldest format that holds it, so that older releases open as much as they can."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .npz file at exactly this path. It appears whole, or not at all."""
        fields = self._labelled_fields()
        try:
            _unpickle_model(fields)
        except ValueError as error:
            raise InputError(
                f"This model cannot be saved, because it would not load again: {error}. Fit again."
            ) from error
        _archive.write(path, fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle_model, (self._labelled_fields(),)

    def _labelled_fields(self) -> Fields:
        label = {"format": f"xbacon.{type(self).__name__}", "version": self._version}
        return label | self._fields()

    def _fields(self) -> Fields:
        raise NotImplementedError

    @classmethod
    def _from_fields(cls, read: Reader) -> Any:
        raise NotImplementedError


def _builder(label: str) -> Callable[[Reader], Any] | None:
    """A label is a model's public name. Asking the package for that imports the model."""
    package, name = sys.modules["xbacon"], label.removeprefix("xbacon.")
    kind = getattr(package, name) if name in package.__all__ else None
    return kind._from_fields if isinstance(kind, type) and issubclass(kind, Saved) else None


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that its `save` wrote. Nothing in the file is run as code.

    Raises
    ------
    InputError
        If the file is truncated or damaged, is not a model, or is from a newer xbacon.
    """
    return _archive.read(path, _builder)


def _unpickle_model(fields: Fields) -> Any:
    """Pickles call this as `xbacon._unpickle_model`, which holds wherever the code moves."""
    return _archive.from_fields(fields, _builder)


_unpickle_model.__module__ = "xbacon"
