"""Optional libraries, imported when they are first needed."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """The module, or an error that gives the command to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with xbacon's {extra} extra. "
            f'Run pip install "xbacon[{extra}]", or in a clone pip install ".[{extra}]".'
        ) from error
