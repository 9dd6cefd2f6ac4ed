"""Switches off each constant of the method in turn, and fails unless its test then does.

python -m benchmarks.rules [CONSTANT ...]
"""

import contextlib
import io
import sys
from importlib import import_module
from math import inf
from unittest.mock import patch

import pytest

# The module and constant, a value that switches its rule off, and part of the name of a test in tests/regimes.
RULES = [
    ("discovery.SEGMENTS_PER_MICRO_CLUSTER", 1, "one_regime_from_the_start"),
    ("discovery.SPARE_MICRO_CLUSTERS", 0, "every_method_finds"),
    ("discovery.CORE", inf, "drift_detection"),
    ("discovery.REACH", 1, "few_false_alarms"),
    ("discovery.MIN_REACH", 0, "small_change_in_a_very_steady"),
    ("micro_clusters.MIN_MEMBERS", 1, "stay_in_a_state"),
    ("micro_clusters.MAX_STEP_RATIO", inf, "stay_in_a_state"),
    ("merging.MIN_SCORE", 0, "what_is_distinct"),
    ("merging.MIN_DIFFERENCE", 0, "what_is_distinct"),
    ("merging.MIN_STAY", 0, "what_is_distinct"),
    ("merging.MIN_JUMP", 0, "what_is_distinct"),
    ("merging.MIN_SHARE", 0, "what_is_distinct"),
    ("merging.MIN_CROSSING", 1e-9, "what_is_distinct"),
    ("merging.HYSTERESIS", 1, "on_the_edge"),
    ("merging.MIN_SWITCH_RATE", inf, "phase_that_resembles"),
    ("separation.FEW_SEGMENTS", 0, "one_regime_from_the_start"),
    ("separation.SEGMENTS_PER_LINK", 1, "fewer_segments_than_links"),
    ("weights.MIN_VARIATION", 0, "bin_weighs"),
    ("weights.MIN_WEIGHT", 0, "bin_weighs"),
    ("weights.CHANCE_PERSISTENCE", 0, "bin_weighs"),
    ("tolerance.MAX_SPEED_CHANGE", 0, "speed_that_wanders"),
    ("tolerance.RANGE_DEVIATIONS", inf, "never_varied"),
    ("tolerance.MIN_NOISE", 0, "small_change_in_a_very_steady"),
    ("mounting.MAX_MISMATCH_DB", inf, "too_sharp_for_a_mounting"),
    ("mounting.MIN_STEP_RATIO", 1e-9, "step_that_stands_out"),
    ("mounting.COSINE_TERMS", 1, "same_steps_share"),
    ("mounting.MIN_SEGMENTS", 1, "same_steps_share"),
]


def is_missed(name: str, value: float, test: str) -> bool:
    module, constant = name.split(".")
    switched_off = patch.object(import_module(f"stream_nnpc.regimes.{module}"), constant, value)
    with switched_off, contextlib.redirect_stdout(io.StringIO()):
        return pytest.main(["tests/regimes", "-x", "-k", test]) == pytest.ExitCode.TESTS_FAILED


if __name__ == "__main__":
    needless = []
    for name, value, test in RULES:
        if not sys.argv[1:] or name.split(".")[1] in sys.argv[1:]:
            missed = is_missed(name, value, test)
            print(f"{name:40}{'needed by' if missed else 'NOT NEEDED BY'} {test}", flush=True)
            needless += [name] * (not missed)
    sys.exit(bool(needless))
