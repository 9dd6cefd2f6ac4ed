"""Tells, live and with no labels or tuning, which operating regime each sensor stream is in.

The names exported here are the public Python interface. Everything in the submodules is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stream_nnpc.clustering.guarantee import clustering_condition as clustering_condition
    from stream_nnpc.clustering.guarantee import least_length as least_length
    from stream_nnpc.clustering.scores import clustering_error as clustering_error
    from stream_nnpc.clustering.scores import confusion_entropy as confusion_entropy
    from stream_nnpc.engine import Engine as Engine
    from stream_nnpc.estimators.batch import KM as KM
    from stream_nnpc.estimators.batch import NNPC as NNPC
    from stream_nnpc.estimators.stream import StreamNNPC as StreamNNPC
    from stream_nnpc.regimes.layout import Mismatch as Mismatch
    from stream_nnpc.regimes.model import Model as Model
    from stream_nnpc.regimes.records import Event as Event
    from stream_nnpc.regimes.records import Label as Label
    from stream_nnpc.settings import Settings as Settings

# Imported on first use, so that `--help` does not wait for numba, nor the daemon for river.
_HOMES = {
    "Engine": "engine",
    "Event": "regimes.records",
    "KM": "estimators.batch",
    "Label": "regimes.records",
    "Mismatch": "regimes.layout",
    "Model": "regimes.model",
    "NNPC": "estimators.batch",
    "Settings": "settings",
    "StreamNNPC": "estimators.stream",
    "clustering_condition": "clustering.guarantee",
    "clustering_error": "clustering.scores",
    "confusion_entropy": "clustering.scores",
    "least_length": "clustering.guarantee",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
