import pytest

from stream_nnpc import Settings


@pytest.mark.parametrize(
    "wrong",
    [
        {"segment_length": 8},
        {"hop": 0},
        {"hop": 1025},
        {"hop": 2.5},
        {"hop": True},
        {"clusters": 0},
        {"clusters": 65},
        {"reservoir": 10},
        {"sample_rate": float("nan")},
        {"granularity": -1},
        {"algorithm": "dbscan"},
        {"seed": -1},
    ],
)
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(ValueError, match=f"^{next(iter(wrong))} must be"):
        Settings(**wrong)
