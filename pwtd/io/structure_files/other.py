"""The formats that are left to ASE, and a name for those that it does not read either."""

import re
from contextlib import suppress

from ase.io.formats import ioformats

from pwtd.io.structure_files.given import Given, from_ase
from pwtd.io.structure_files.through_ase import keep_labels, read_with_ase
from pwtd.text import plain_text

_CONVERT = (
    "Save the structure as an XYZ, CIF, POSCAR or PDB file, or copy its atoms into structure.atoms"
)
_OPEN_BABEL = "Convert it to XYZ, for example with Open Babel: obabel FILE -O molecule.xyz"
# The format, the end of its files' names, a sign in their text, and the way out.
_KNOWN = [
    ("an XYZ file", "", r"\A\s*\d+ *\n.*\n *[a-z]{1,2}( +[-.\d]+){3}", "End its name in .xyz"),
    ("a macromolecular CIF", "mmcif", r"^_atom_site\.group_PDB", "Save it as a PDB file"),
    ("a magnetic CIF", "mcif", "", "Save it as an ordinary CIF file"),
    ("a CIF file", "", r"^ *_atom_site_fract_x", "End its name in .cif"),
    ("an AutoDock PDBQT file", "pdbqt", "", _OPEN_BABEL),
    ("a PDB file", "", r"^(ATOM  |HETATM)[ \d]{5} ", "End its name in .pdb"),
    ("a POSCAR", "", r"\A(.*\n){6,8} *(direct|cartesian) *$", "End its name in .vasp"),
    ("a Tripos MOL2 file", "mol2", "^@<TRIPOS>", _OPEN_BABEL),
    ("an MDL V3000 file", "", "^M  V30 ", _OPEN_BABEL),
    ("a Molden file", "molden", r"^ *\[Molden Format\]", _OPEN_BABEL),
    ("a Gaussian checkpoint", "fchk|fch|chk", "", _OPEN_BABEL),
    ("a Z-matrix", "zmat|gzmat|zmt", "", _OPEN_BABEL),
    ("a formula with no coordinates", "smi|smiles|inchi|cdx|cdxml", "", f"{_OPEN_BABEL} --gen3d"),
    ("a pseudopotential", "upf|psp8", "<PP_HEADER", "Give it in electrons.pseudopotentials"),
    ("a Quantum ESPRESSO input", "", r"^ *&system\b", _CONVERT),
    ("a Quantum ESPRESSO XML file", "", "<qes:espresso", _CONVERT),
    ("a CP2K input", "", r"^ *&(FORCE_EVAL|SUBSYS)\b", _CONVERT),
    ("an ORCA input", "", r"^\* *(xyz|xyzfile|int) +-?\d", _CONVERT),
    ("a SIESTA input", "fdf", "^ *%block +AtomicCoordinates", _CONVERT),
    ("an ABINIT input", "abi", r"^ *znucl\b", _CONVERT),
    ("an ABACUS structure", "stru", "^LATTICE_CONSTANT", _CONVERT),
    ("a VESTA project", "vesta", "^#VESTA_FORMAT", "Export it from VESTA as a CIF file"),
    ("an input of pwtd", "", r"^\[(structure|electrons)\]", "Copy its [structure] section"),
    ("a spreadsheet or a table", "xlsx?|ods|csv|tsv", "", _CONVERT),
    ("an archive", "zip|tar|tgz|7z|rar", "", "Unpack it, and name the structure file in it"),
]


def read_other(content: bytes, name: str) -> Given:
    text = ""
    # A binary file with many zeros in it would pass for UTF-16.
    if not any(kind.isbinary and kind.match_magic(content[:1000]) for kind in ioformats.values()):
        with suppress(ValueError):
            text = plain_text(content)
    if not (text or content).strip():
        raise ValueError("is empty")
    # ASE would take any name that ends in .in for FHI-aims.
    is_espresso = re.search(r"(?im)^ *&system\b", text) and not name.endswith((".out", ".pwo"))
    try:
        atoms, doubts = read_with_ase(text or content, "espresso-in" if is_espresso else None, name)
    except ValueError as error:
        for kind, endings, sign, way_out in _KNOWN:
            by_name = endings and re.search(rf"(?i)(^|\.)({endings})$", name)
            if by_name or (sign and re.search(f"(?im){sign}", text[:100_000])):
                cause = f"and {error}" if is_espresso else "which pwtd cannot read as it is"
                raise ValueError(f"looks like {kind}, {cause}. {way_out}") from None
        raise ValueError(f"{error}. {_CONVERT}") from None
    if is_espresso:
        card = re.split(r"(?im)^ *ATOMIC_POSITIONS.*", text)[-1]
        keep_labels(atoms, re.findall(r"(?m)^[ \t]*([^\s!#]+)", card)[: len(atoms)])
    return from_ase(atoms, doubts)
