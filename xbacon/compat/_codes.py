"""NAG's error codes."""

from collections.abc import Iterator
from contextlib import contextmanager

from xbacon._errors import InputError


@contextmanager
def code(info: int) -> Iterator[None]:
    """Give an `InputError` from inside this code, unless it has one."""
    try:
        yield
    except InputError as error:
        error.info = info if error.info is None else error.info
        raise
