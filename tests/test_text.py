"""Bytes to text."""

import numpy as np
import pytest

from pwtd.text import plain_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("rows", [20, 300, 5000])
@pytest.mark.parametrize("separator", ",;\t")
def test_one_typeset_minus_sign_in_a_table_is_read(encoding, rows, separator):
    table = "".join(f"{t:.4f}{separator}{np.sin(t):.6e}\n" for t in np.linspace(0, 10, rows))
    signs = [index for index, letter in enumerate(table) if letter == "-"]
    for index in signs[:: len(signs) // 7]:
        typeset = f"{table[:index]}\u2212{table[index + 1 :]}"
        assert plain_text(typeset.encode(encoding)) == table
