"""Other people's readers fail on a damaged file in every way there is."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from stream_nnpc_connectors.errors import Unreadable


@contextmanager
def reading_as(kind: str) -> Iterator[None]:
    """Around the calls into such a reader."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (Unreadable, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise Unreadable(f"it cannot be read as {kind}: {cause}") from None
