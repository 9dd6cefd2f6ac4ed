"""Each test of distinctness, on a pair of groups that only it decides."""

import numpy as np
import pytest

from stream_nnpc.regimes.merging import distinct
from stream_nnpc.regimes.separation import Separation

TWO_STATES = Separation(difference=0.08, contrast=6, share=0.3, crossing=0.005, stay=0.9, jump=1.0)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        pytest.param({}, True, id="two states"),
        pytest.param({"difference": 0.02, "contrast": 100, "crossing": 0}, False, id="wander, measured exactly"),
        pytest.param({"stay": 0.2}, False, id="the loudest segments of one state"),
        pytest.param({"crossing": 0.1}, False, id="two halves of one cloud"),
        pytest.param({"jump": 0.2}, False, id="two ends of a drift"),
        pytest.param({"jump": np.nan, "crossing": 0}, True, id="two machines with a gap between them"),
        pytest.param(
            {"share": 0.004, "difference": 0.07, "contrast": 15, "crossing": 0}, True, id="a rare, faint fault"
        ),
        pytest.param({"jump": np.nan, "crossing": 0.001}, False, id="a long drift, whose few links cross anywhere"),
        pytest.param({"share": 0.03, "contrast": 4, "crossing": 0}, False, id="one visit that is a little off"),
    ],
)
def test_what_is_distinct(change, expected):
    assert distinct(TWO_STATES._replace(**change), 2000, 1.0, one_regime=True) is expected
