"""The ground state by going downhill in energy, where mixing cannot find it."""

from collections.abc import Iterator

import numpy as np

from pwtd.kernels import real_dot
from pwtd.linalg.lbfgs import InverseHessian
from pwtd.scf.conjugate_residual import ConjugateResidual

_DEPTH = 40  # a flat direction is forgotten, and must be learnt again, after this many steps
_HISTORY_BYTES = 400e6  # on a rank; a larger system makes do with fewer steps
_LONGEST_STEP = 0.3  # about the angle by which an orbital turns
_ROUNDING = 1e-12  # of the energy, relative


def minimisation_depth(bands: int, coefficients: int) -> int:
    """The steps that are kept, at 16 bytes for each of the fullest rank's `coefficients`."""
    # Fewer than 8 take an open shell twice the iterations, but let the largest cells fit.
    least = 8 if bands <= 500 else 3
    return min(max(int(_HISTORY_BYTES / (16 * coefficients)), least), _DEPTH)


class DirectMinimisation(ConjugateResidual):
    """Preconditioned L-BFGS on the filled orbitals, at one application an iteration.

    The hole in a partly filled shell turns almost freely: only the grid and the cell hold it.
    A refinement shrinks the residual, which must grow on the way down such a valley, so it stalls.
    """

    def errors(self) -> Iterator[float]:
        world = self._space.layout.world
        depth = minimisation_depth(max(self._space.bands), max(world.gather_all(self.psi.size)))
        inverse = InverseHessian(depth, 2 * self.psi.size, self._softened, world.sum)
        gradient, error, energy = self._probe()
        yield error
        while True:
            start = self.psi
            ceiling = energy + _ROUNDING * abs(energy)
            direction = self._tangent(-inverse.times(gradient))
            slope = self._dot(direction, gradient)
            longest = _LONGEST_STEP / self._dot(direction, direction) ** 0.5
            length = min(1.0, longest)
            shortened = False
            while True:  # Wolfe's search: the energy must not rise, and the slope must ease
                self.psi = start + length * direction
                new_gradient, error, energy = self._probe()
                yield error
                new_slope = self._dot(direction, new_gradient)
                if energy > ceiling:
                    to_bottom = slope / (slope - new_slope) if new_slope > 0 > slope else 0.5
                    length = length * min(max(to_bottom, 0.1), 0.7)
                    shortened = True
                elif new_slope < 0.9 * slope and length < longest and not shortened:
                    length = min(4 * length, longest)
                else:
                    break
                del new_gradient
            del start  # each of these is as large as the orbitals
            direction *= length
            np.subtract(new_gradient, self._tangent(gradient), out=gradient)
            inverse.learn(self._tangent(direction), gradient)
            gradient = new_gradient
            del direction, new_gradient

    def _probe(self) -> tuple[np.ndarray, float, float]:
        """The energy's gradient up to a constant factor, its size, and the energy."""
        return *self._visit(), self.h.energies["total"]

    def _softened(self, gradient: np.ndarray) -> np.ndarray:
        softened = self._tangent(gradient.copy())
        softened *= self._preconditioner()
        return self._tangent(softened)

    def _dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(self._space.layout.world.sum(real_dot(a, b)))
