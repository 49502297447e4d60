"""The kinetic energy and the local potential in a reduced basis, and the densities."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pwtd.basis.grid import Functions, Rows
from pwtd.basis.spinors import PAULI
from pwtd.basis.stars import Stars
from pwtd.hamiltonian.operators import Operators
from pwtd.hamiltonian.reduced.on_grid import ReducedGrid
from pwtd.kernels import VECTOR_BYTES, loops
from pwtd.timing import timed

Part = tuple[np.ndarray, np.ndarray | float]  # a real matrix, and its factor in each block
_AT_ONCE = 128  # blocks, whose sum single precision still holds


class MatrixSum:
    """For one spin's blocks: the sum of the `real` parts, i times the `imaginary`, and a shift."""

    def __init__(self, real: list[Part], imaginary: list[Part], shift_k: np.ndarray) -> None:
        matrices, factors = zip(*real, *imaginary, strict=True)
        self._reals = len(real)
        self._matrices = np.array(matrices)
        columns = np.broadcast_arrays(*factors, shift_k)
        self._factors = np.stack(columns, axis=1, dtype=self._matrices.dtype)

    @cached_property
    def _tiles(self) -> np.ndarray:
        terms, size, _ = self._matrices.shape
        lanes = VECTOR_BYTES // self._matrices.itemsize
        return self._matrices.reshape(terms, -1, lanes, size).transpose(1, 3, 0, 2).copy()

    def apply(self, c_kni: np.ndarray, out_kni: np.ndarray) -> None:
        blocks, rows, size = c_kni.shape
        parts = self._reals, len(self._matrices), self._tiles, self._factors
        loops.matrix_sums(self._matrices.dtype, blocks, size, *parts, rows, c_kni, out_kni)

    def matrix(self, index: int) -> np.ndarray:
        *factors, shift = self._factors[index]
        terms, size, _ = self._matrices.shape
        parts = np.zeros((terms, 2), self._matrices.dtype)  # the real one and the imaginary
        parts[np.arange(terms), (np.arange(terms) >= self._reals).astype(int)] = factors
        matrix = self._matrices.reshape(terms, -1).T @ parts
        matrix[:: size + 1, 0] += shift
        return matrix.view(np.result_type(matrix, np.complex64)).reshape(size, size)


class Action(NamedTuple):
    """Each spin's sum, with its blocks, and for spinors the matrices of a field B . sigma."""

    sums: Sequence[tuple[slice, MatrixSum]]
    magnetic: np.ndarray | None = None

    @timed("reduced basis")
    def apply(self, c_kni: np.ndarray) -> np.ndarray:
        """On a row for each component of each band."""
        out_kni = np.empty_like(c_kni)
        for blocks, matrices in self.sums:
            matrices.apply(c_kni[blocks], out_kni[blocks])
        if self.magnetic is not None:
            size = c_kni.shape[2]
            parts = np.concatenate([c_kni.real, c_kni.imag]).reshape(-1, size) @ self.magnetic
            real, imaginary = parts.reshape(3, 2, -1, 2, size).swapaxes(0, 1)
            (x_up, y_up, z_up), (x_down, y_down, z_down) = np.moveaxis(real + 1j * imaginary, 2, 0)
            out_nsi = out_kni.reshape(-1, 2, size)
            out_nsi[:, 0] += z_up + x_down - 1j * y_down
            out_nsi[:, 1] += x_up + 1j * y_up - z_down
        return out_kni

    def matrix(self, index: int, spinors: int) -> np.ndarray:
        blocks, matrices = next(pair for pair in self.sums if index < pair[0].stop)
        matrix = matrices.matrix(index - blocks.start)
        if spinors == 1:
            return matrix
        fields = [matrix, *([] if self.magnetic is None else self.magnetic)]
        return np.sum(list(map(np.kron, PAULI.astype(matrix.dtype), fields)), axis=0)


class ReducedOperator:
    """For scalar orbitals: T + q . p + q^2 / 2 + v, where only q = k + A differs between blocks."""

    kept: dict[str, np.ndarray] | None = None  # the matrices of a frozen potential

    def __init__(self, on_grid: ReducedGrid) -> None:
        self.on_grid = on_grid
        self.space = on_grid.space
        self.grid = on_grid.grid
        basis = self.space.basis
        self.kinetic = basis.matrix(basis.kinetic_G).astype(self.grid.real)
        self.momenta = basis.momenta.astype(self.grid.real)

    @timed("reduced basis")
    def density_matrix(self, c_kni: np.ndarray, blocks: slice) -> np.ndarray:
        """The real part of the sum of weight c c*, over these blocks of every rank."""
        c_kni = c_kni[blocks]
        roots = np.sqrt(self.space.weight_k[blocks], dtype=self.grid.real)[:, None, None]
        total = np.zeros((c_kni.shape[2],) * 2)
        for some in (slice(first, first + _AT_ONCE) for first in range(0, len(c_kni), _AT_ONCE)):
            parts = np.empty((2, *c_kni[some].shape), self.grid.real)
            np.multiply(c_kni[some].real, roots[some], out=parts[0])
            np.multiply(c_kni[some].imag, roots[some], out=parts[1])
            rows = parts.reshape(-1, len(total))
            total += rows.T @ rows
        return self.space.layout.world.sum(total)

    def densities(self, c_kni: np.ndarray, q_k: np.ndarray) -> dict[str, Functions]:
        matrices = (self.density_matrix(c_kni, blocks) for blocks in self.space.of_spin)
        return {"density": self.on_grid.scalars(map(self.on_grid.function, matrices))}

    def matrix(self, name: str, v_r: np.ndarray) -> np.ndarray:
        kept = {} if self.kept is None else self.kept
        if name not in kept:
            kept[name] = self.on_grid.matrix(v_r)
        return kept[name]

    def parts(
        self, v_r: np.ndarray, q_k: np.ndarray, spin: int, operators: Operators
    ) -> tuple[list[Part], list[Part]]:
        """The real and the imaginary ones of one spin."""
        real: list[Part] = [(self.kinetic + self.matrix(f"spin {spin}", v_r), 1.0)]
        return real, list(zip(self.momenta, q_k.T, strict=True))

    def action(self, potential_r: Rows, operators: Operators, q_k: np.ndarray) -> Action:
        sums = []
        for spin, blocks in enumerate(self.space.of_spin):
            parts = self.parts(potential_r[spin], q_k[blocks], spin, operators)
            sums.append((blocks, MatrixSum(*parts, (q_k[blocks] ** 2).sum(axis=1) / 2)))
        return Action(sums)


class ReducedSpinors(ReducedOperator):
    """Both components have the same basis. The magnetization m is the conjugate of B."""

    def __init__(self, on_grid: ReducedGrid) -> None:
        super().__init__(on_grid)
        symmetry = self.space.symmetry
        self._stars = Stars(self.grid, symmetry, symmetry.spin_turns) if symmetry else None

    def densities(self, c_kni: np.ndarray, q_k: np.ndarray) -> dict[str, Functions]:
        """m along an axis is twice the density of the spin along it, less the whole."""
        up = c_kni[:, 0::2]
        down = c_kni[:, 1::2]
        along = up + down, up - 1j * down, 2**0.5 * up
        matrices = (self.density_matrix(c, slice(None)) for c in (c_kni, *along))
        rho_r, *twice_r = map(self.on_grid.function, matrices)
        m = self.on_grid.vector([f_r - rho_r for f_r in twice_r], self._stars)
        return {"density": self.on_grid.scalars([rho_r]), "magnetization": m}

    def action(self, potential_r: Rows, operators: Operators, q_k: np.ndarray) -> Action:
        fields_r = (operators.potential(self.grid, axis=axis) for axis in range(3))
        magnetic = np.array(list(map(self.matrix, "xyz", fields_r)))
        return super().action(potential_r, operators, q_k)._replace(magnetic=magnetic)
