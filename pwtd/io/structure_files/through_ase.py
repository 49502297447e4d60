"""ASE's readers, with their errors and warnings put into our words."""

import re
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms

from pwtd.atoms.labels import HYDROGEN_ISOTOPES, weights_of

_DECIMAL_COMMA = re.compile(r"(?:^|\s)[+-]?\d++,\d++(?:\s|$)")


def read_with_ase(
    content: bytes | str, file_format: str | None, name: str = "structure"
) -> tuple[Atoms, tuple[str, ...]]:
    """The last frame, and the reader's warnings."""
    if isinstance(content, str):
        content = content.encode("ascii", "replace")  # ASE reads in the locale's encoding
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")  # those for programmers, such as deprecations
        warnings.simplefilter("always", UserWarning)
        copy = Path(folder, name)
        try:
            copy.write_bytes(content)
            # Some readers take no Path. Every rank reads for itself: ASE must not broadcast.
            atoms = ase.io.read(
                str(copy), format=file_format, parallel=False, do_not_split_by_at_sign=True
            )
        except Exception as error:  # ASE's readers fail on bad files with errors of any type
            cause = f"{type(error).__name__}: {error}".rstrip(": ").replace(str(copy), name)
            if _DECIMAL_COMMA.search(content.decode(errors="replace")):
                cause += "; write decimals with a point, not a comma"
            raise ValueError(f"ASE cannot read it as a structure ({cause})") from None
    if not isinstance(atoms, Atoms) or not len(atoms):
        raise ValueError("ASE finds no atoms in it")
    messages = (" ".join(str(w.message).replace(str(copy), name).split()) for w in caught)
    return atoms, tuple(f"ASE warns: {message[:300]}" for message in dict.fromkeys(messages))


def keep_labels(atoms: Atoms, labels: Sequence[str]) -> None:
    """ASE's readers keep only the elements."""
    if len(labels) == len(atoms) and not atoms.has("labels"):
        atoms.new_array("labels", np.array(labels))


def weigh_isotopes(atoms: Atoms, nuclides: Sequence[str]) -> None:
    """Give D and T, which ASE has read as H, their masses, unless the file has its own."""
    heavy = np.isin(nuclides, list(HYDROGEN_ISOTOPES))
    if heavy.any() and not atoms.has("masses"):
        masses = atoms.get_masses()
        masses[heavy] = weights_of(np.array(nuclides)[heavy].tolist())
        atoms.set_masses(masses)
