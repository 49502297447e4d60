"""From a file's name to its reader."""

import re
from pathlib import Path

from pwtd.io.structure_files.cif import read_cif
from pwtd.io.structure_files.given import Given
from pwtd.io.structure_files.other import read_other
from pwtd.io.structure_files.pdb import read_pdb
from pwtd.io.structure_files.poscar import read_poscar
from pwtd.io.structure_files.xyz import read_xyz
from pwtd.text import LARGEST_DATA_FILE, plain_text, read_bytes

_READERS = {
    r".*\.(ext)?xyz": read_xyz,
    r".*\.cif": read_cif,
    r".*\.(pdb|ent)": read_pdb,
    r".*(poscar|contcar).*(?<!\.traj)|.*\.vasp": read_poscar,
}


def is_structure_file(path: Path) -> bool:
    """By its name, as against an input."""
    name = path.name.lower().removesuffix(".gz")
    if name.endswith((".in", ".toml", ".inp", ".txt")):
        return False
    return "." in name or any(re.fullmatch(names, name) for names in _READERS)


def read_structure_file(path: Path) -> Given:
    try:
        content = read_bytes(path, LARGEST_DATA_FILE)
        name = re.sub(r"(?i)\.gz$", "", path.name)
        for names, reader in _READERS.items():
            if re.fullmatch(names, name.lower()):
                if not (text := plain_text(content)).strip():
                    raise ValueError("is empty")
                return reader(text)
        return read_other(content, name)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
