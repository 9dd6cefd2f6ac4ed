"""Where compiled kernels are kept when the package is installed read-only."""

import os
import subprocess
import sys

import pytest

MODULE = """
from stream_nnpc.spectra.compiling import kernel

@kernel
def twice(value):
    return 2 * value

print(twice(21), "cached" if twice.stats.cache_hits else "compiled")
"""


@pytest.fixture
def start(tmp_path):
    """A file stands where each cache folder would go, as permissions would not stop root."""
    (tmp_path / "installed.py").write_text(MODULE)
    (tmp_path / "__pycache__").touch()
    nowhere = str(tmp_path / "__pycache__" / "home")
    places = {"HOME": nowhere, "XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": nowhere, "TMPDIR": str(tmp_path)}
    command = [sys.executable, tmp_path / "installed.py"]
    return lambda: subprocess.run(command, env=os.environ | places, capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_a_user_with_no_home_compiles_only_once(start):
    assert [start(), start()] == ["42 compiled\n", "42 cached\n"]


@pytest.mark.slow
def test_no_code_is_kept_where_another_user_could_write(start, tmp_path):
    (folder := tmp_path / f"stream-nnpc-kernels-{os.getuid()}").mkdir()
    folder.chmod(0o777)
    assert start() == "42 compiled\n"
    assert list(folder.iterdir()) == []
