import numpy as np
import pytest

from tests.connectors.files.exports import EXPORTS, SAMPLES
from tests.connectors.files.reading import read_text


@pytest.mark.parametrize("maker", EXPORTS)
def test_an_export_gives_its_samples_names_rate_and_start(tmp_path, maker):
    export = EXPORTS[maker]
    result = read_text(tmp_path, export.text())
    assert list(result) == ["take"], result.said
    stream = result.only
    named = isinstance(export.channels, str)
    assert stream.channels == (tuple(export.channels.split(",")) if named else None), result.said
    np.testing.assert_array_equal(stream.samples, SAMPLES[:, : len(stream.channels) if named else export.channels])
    assert stream.rate == (export.rate and pytest.approx(export.rate, rel=1e-6))
    assert stream.time == (export.time if export.time is None else pytest.approx(export.time, rel=0, abs=1e-3))
    assert not stream.breaks
    assert "warning" not in result.said
