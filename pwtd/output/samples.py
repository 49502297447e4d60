"""Arrays that are taken now and then during a run, and the HDF5 file that holds them."""

from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from pwtd.errors import InputError
from pwtd.output.files import despite_stale, replacing
from pwtd.output.shared_file import new_hdf5

Arrays = dict[str, np.ndarray]
FORMAT, VERSION = "pwtd samples", 1


@dataclass
class Samples:
    """`fixed` arrays hold for the whole run. Each of the `series` has an entry for each sample."""

    fixed: Arrays = field(default_factory=dict)
    series: dict[str, list[np.ndarray]] = field(default_factory=dict)

    def add(self, **values: ArrayLike) -> None:
        for name, value in values.items():
            self.series.setdefault(name, []).append(np.asarray(value))

    def arrays(self) -> Arrays:
        return self.fixed | {name: np.array(entries) for name, entries in self.series.items()}

    def cut_after(self, time_fs: float) -> None:
        kept = np.searchsorted(self.series.get("time_fs", []), time_fs, side="right")
        for entries in self.series.values():
            del entries[kept:]

    def write(self, path: Path) -> None:
        with replacing(path) as partial, new_hdf5(partial) as file:
            file.attrs.update(format=np.bytes_(FORMAT), version=VERSION)
            for name, values in self.arrays().items():
                dataset = file.create_dataset(name, data=values, fletcher32=values.size > 1)
                dataset.attrs["is_series"] = name in self.series

    @classmethod
    def read(cls, path: Path) -> "Samples":
        def attempt() -> Samples:
            with h5py.File(path, "r", locking=False) as file:
                if (file.attrs["format"], file.attrs["version"]) != (FORMAT.encode(), VERSION):
                    raise InputError(f"{path}: is not in a format that this pwtd reads")
                found = cls()
                for name, dataset in file.items():
                    if dataset.attrs["is_series"]:
                        found.series[name] = list(dataset[()])
                    else:
                        found.fixed[name] = dataset[()]
                return found

        try:
            return despite_stale(attempt)
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            raise InputError(f"{path}: is damaged, or was not written by pwtd ({error})") from None
