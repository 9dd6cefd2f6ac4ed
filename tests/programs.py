"""Outside programs that some tests drive."""

import os
import shutil

import pytest


def needs_program(name, package):
    """The program's path. Without it the test is skipped, or fails in CI, where everything must run."""
    if path := shutil.which(name):
        return path
    message = f"{name} is not installed: apt install {package}"
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(message, pytrace=False)
    pytest.skip(message)
