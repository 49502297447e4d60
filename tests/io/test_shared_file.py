import h5py
import numpy as np
import pytest

from pwtd.io.shared_file import fletcher32, hollow_rows, new_hdf5

NOISE = np.random.default_rng(0).bytes(300_000)


@pytest.mark.parametrize(
    "data", [bytes(16), b"\xff" * 300_000, NOISE[:16], NOISE], ids=["0", "ones", "short", "long"]
)
def test_the_checksum_is_that_of_hdf5(tmp_path, data):
    with h5py.File(tmp_path / "file", "w") as file:
        values = np.frombuffer(data, "u1")
        dataset = file.create_dataset("data", data=values, chunks=len(data), fletcher32=True)
        assert dataset.id.read_direct_chunk((0,))[1] == data + fletcher32(data)


def test_laying_out_rows_does_not_write_them(tmp_path):
    with new_hdf5(tmp_path / "file") as file:
        hollow_rows(file, "rows", 100, 10_000)
    found = (tmp_path / "file").stat()
    assert found.st_size > 16e6 and 512 * found.st_blocks < 1e6
