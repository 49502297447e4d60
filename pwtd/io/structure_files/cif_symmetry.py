"""The symmetry operations that a CIF's block means, from gemmi's tables."""

import re

import gemmi
import numpy as np
from ase.cell import Cell
from ase.spacegroup import Spacegroup

from pwtd.io.structure_files.cif_syntax import Block

Operations = list[gemmi.Op]


def readings(block: Block, cell: Cell) -> dict[str, Operations]:
    """By name, the likeliest first. There are two where the file leaves a choice open."""
    listed = block.column("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
    if not listed:
        found = _named(block, cell)
    else:
        operations = [_operation(triplet) for triplet in listed]
        found = {"the listed symmetry operations": operations}
        try:
            named = _named(block, cell)
        except ValueError:
            named = {}  # the list is what counts
        whole = {name: ops for name, ops in named.items() if _set(ops) > _set(operations)}
        if not _is_group(operations):
            if not whole:
                raise ValueError("its list of symmetry operations is incomplete, or has an error")
            found = {}
        found |= {name: [*operations, *ops] for name, ops in whole.items()}
    fitting = {name: ops for name, ops in found.items() if _fits(ops, cell)}
    if not fitting:
        raise ValueError(f"the cell's lengths and angles do not go with {next(iter(found))}")
    return fitting


def matrices(operations: Operations) -> tuple[np.ndarray, np.ndarray]:
    """The rotations and the translations, in fractional coordinates."""
    rotations = np.array([op.rot for op in operations]) / gemmi.Op.DEN
    return rotations, np.array([op.tran for op in operations]) / gemmi.Op.DEN % 1


def _operation(triplet: str) -> gemmi.Op:
    try:
        operation = gemmi.Op(triplet)
        if abs(operation.det_rot()) != gemmi.Op.DEN**3:
            raise ValueError
    except (RuntimeError, ValueError):
        raise ValueError(f"`{triplet}` is not a symmetry operation") from None
    return operation


def _named(block: Block, cell: Cell) -> dict[str, Operations]:
    if hall := block.item("_space_group_name_hall", "_symmetry_space_group_name_hall"):
        try:
            return {f"the Hall symbol {hall}": _in_order(gemmi.symops_from_hall(hall))}
        except (RuntimeError, ValueError):
            pass  # the other symbol may yet serve
    name = block.item("_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m")
    number = block.item("_space_group_it_number", "_symmetry_int_tables_number")
    choice = block.item("_space_group_it_coordinate_system_code", "_symmetry_space_group_setting")
    if not (name or number or hall):
        return {"no symmetry": [gemmi.Op()]}
    groups = _groups(name or number, choice, cell)
    if not groups and number == "1":
        groups = _groups(number, "", cell)
    if not groups:
        raise ValueError(
            f"the space group `{name or number or hall}` is not known: correct it, "
            "or list the symmetry operations under _space_group_symop_operation_xyz"
        )
    if number.isdecimal() and int(number) != groups[0].number:
        groups += _groups(number, choice, cell)
    return {f"the space group {group.xhm()}": _in_order(group.operations()) for group in groups}


def _groups(name: str, choice: str, cell: Cell) -> list[gemmi.SpaceGroup]:
    """The settings that a Hermann-Mauguin symbol, or a number, may stand for."""
    name = re.sub(r"(?i)\s*\(?origin choice (\d)\)?", r":\1", name.replace("_", ""))
    # The ICSD marks the origin with S or Z. The cell tells hexagonal from rhombohedral axes.
    name = re.sub(r"(?i)\s*:?\s*([SZ])$", lambda mark: ":1" if mark[1] in "Ss" else ":2", name)
    name = re.sub(r"(?i)^(R.*?)\s*:?\s*[HR]$", r"\1", name)
    alpha, _, gamma = cell.angles()
    try:
        groups = [gemmi.find_spacegroup_by_name(name, alpha, gamma, prefer) for prefer in "12"]
        if name.isdecimal() and groups[0]:
            return _groups(groups[0].hm, choice, cell) if 0 < int(name) <= 230 else []
    except (RuntimeError, ValueError):
        return []
    settings = {group.xhm(): group for group in groups if group}
    chosen = [group for group in settings.values() if group.ext == choice[:1]]
    return chosen or list(settings.values())


def _in_order(group: gemmi.GroupOps) -> Operations:
    """In the order of ASE's tables where they have this setting, so that atoms keep their order."""
    operations = list(group)
    if known := gemmi.find_spacegroup_by_ops(group):
        table = Spacegroup(known.number, 2 if known.ext in ("2", "R") else 1)
        seitz = [np.block([[r, t[:, None]], [0, 0, 0, 1]]) for r, t in table.get_symop()]
        ordered = [gemmi.seitz_to_op(matrix.tolist()) for matrix in seitz]
        if _set(ordered) == _set(operations):
            return ordered
    return operations


def _set(operations: Operations) -> set[str]:
    return {operation.wrap().triplet() for operation in operations}


def _is_group(operations: Operations) -> bool:
    members = _set(operations)
    distinct = [gemmi.Op(triplet) for triplet in sorted(members)]
    return all(_set([a * b for b in distinct]) == members for a in distinct[:192])


def _fits(operations: Operations, cell: Cell) -> bool:
    """Whether the operations keep all distances, to within the rounding of a cell."""
    rotations = matrices(operations)[0]
    metric = cell.array @ cell.array.T
    change = rotations.transpose(0, 2, 1) @ metric @ rotations - metric
    return bool((abs(change) <= 0.02 * np.outer(cell.lengths(), cell.lengths())).all())
