import numpy as np

from skl1proj._parallel import blocks
from skl1proj._rows.reading import sample


def test_row_numbers_do_not_overflow_where_integers_default_to_32_bits(monkeypatch):
    arange, n = np.arange, 2**31 - 1
    monkeypatch.setattr(
        np, "arange", lambda *a, dtype=np.int32: arange(*a, dtype=dtype)
    )
    rows = sample(n, 256, 0)
    monkeypatch.undo()
    np.testing.assert_array_equal(rows // 2**23, np.arange(256))
    assert blocks(np.int32(n), 2**23)[-1].stop == n
