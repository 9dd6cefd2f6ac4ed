"""Lag windows. Each has g[0] = 1 and a Fourier transform that is nowhere negative."""

import math
import numbers

import numpy as np

from stream_nnpc.arrays import Floats

Window = str | tuple[str, float]

# A Gaussian cut much earlier than this has a transform that goes negative.
GAUSSIAN_REACH = 4.5


def lag_window(window: Window, max_lag: float, count: int | None = None) -> Floats:
    """The weights of lags 0 to `count` - 1 (by default, to `max_lag` - 1).

    "bartlett" and "parzen" reach zero at `max_lag`, and "gaussian" all but does.
    ("gaussian", deviation) is never cut, whatever `max_lag` is.

    >>> lag_window("bartlett", 4, 6).tolist()
    [1.0, 0.75, 0.5, 0.25, 0.0, 0.0]
    """
    lags = np.arange(max_lag if count is None else count, dtype=np.float64)
    reach: Floats = np.minimum(lags / max_lag, 1.0)
    match window:
        case "bartlett":
            return 1.0 - reach
        case "parzen":
            return np.where(reach <= 0.5, 1 - 6 * reach**2 + 6 * reach**3, 2 * (1 - reach) ** 3)
        case "gaussian":
            return lag_window(("gaussian", max_lag / GAUSSIAN_REACH), max_lag, count)
        case ("gaussian", deviation) if isinstance(deviation, numbers.Real) and 0 < deviation < math.inf:
            return np.exp(-0.5 * (lags / deviation) ** 2)
    raise ValueError(
        f"window must be 'bartlett', 'parzen', 'gaussian' or ('gaussian', deviation above 0), not {window!r}"
    )
