"""The scissor, which raises a crystal's empty bands by a fixed energy."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from pwtd.basis.orbitals import OrbitalSpace
from pwtd.basis.reduced import ReducedSpace
from pwtd.config import Electrons, Refusal, Settings
from pwtd.dynamics.gauges import for_each
from pwtd.hamiltonian.ingredients import Ingredients
from pwtd.hamiltonian.operators import Couplings, LowRank, Potential
from pwtd.hamiltonian.reduced.projectors import ReducedLowRank
from pwtd.hamiltonian.remembering import remembering
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.sizes import Portion, Sizes
from pwtd.hamiltonian.term import Contribution, Term
from pwtd.kernels import combination
from pwtd.linalg.interpolation import interpolate
from pwtd.timing import timed
from pwtd.units import EV

_BANDS_CHANGE = 0.15  # in A, over which a semiconductor's bands change wholly
_FINEST = 3e-7  # error of a band, which the eigensolvers reach
_USUAL_NODES = 16


class Scissor(Term):
    """E = shift times the sum of weight <psi|1 - P|psi>, where P is on the filled bands at k + A.

    P moves with A, so the term has a current, without which the velocity gauge would be wrong.
    U = P(A) U(0) is a polynomial in A here, and P = U (U* U)^-1 U*. Sources: Levine and Allan,
    Phys. Rev. Lett. 63, 1719 (1989), and Nastos and others, Phys. Rev. B 72, 045223 (2005).
    """

    name = "scissor"
    needs = ("everything",)

    @staticmethod
    def is_in(setup: Setup) -> bool:
        """It leaves the ground state alone, so the time steps add it themselves."""
        return False

    @timed("scissor")
    def __init__(
        self,
        setup: Setup,
        filled: Callable[[np.ndarray], np.ndarray],
        potentials: np.ndarray,
        tolerance: float,
    ) -> None:
        """`filled` gives orthonormal bands at A, with zeros for any that are empty."""
        self.setup = setup
        self._shift = setup.options.scissor or 0.0
        space = setup.space
        ground = filled(np.zeros(3))

        def moved(a: np.ndarray) -> np.ndarray:
            bands = filled(a)
            return space.rotate(bands, space.overlap(bands, ground))

        def size(x: np.ndarray) -> float:
            return (space.layout.world.sum(np.vdot(x, x).real) / sum(space.bands)) ** 0.5

        goal = max(3 * tolerance, _FINEST)
        fit = interpolate(moved, potentials, goal, _BANDS_CHANGE, False, size)
        assert fit
        self.fit, self._rows = fit.apart(setup.grid.complex)
        self._bands = remembering(self._bands_at)

    def contribution(self, given: Ingredients) -> Contribution:
        space = self.setup.space
        shift = self._shift
        a = given.drive.vector_potential
        psi = given.state.orbitals
        v, turns = self._bands(a)
        kind = ReducedLowRank if isinstance(space, ReducedSpace) else LowRank
        vectors = space.rows(space.split(v))
        filled = kind(space, vectors, _couplings(space, -shift), given.orbitals)

        @cache
        def parts() -> tuple[Sequence[np.ndarray], np.ndarray]:
            """V* psi, and (1 - P) psi."""
            amplitudes = space.overlap(v, psi)
            excited = psi.copy()
            space.subtract_rotated(excited, v, amplitudes)
            return amplitudes, excited

        def energy() -> float:
            return shift * space.weighted_dot(parts()[1], parts()[1])

        def current() -> np.ndarray:
            """shift <dP/dA> = 2 shift Re <(1 - P) psi|dU/dA (U* U)^-1 U* psi>."""
            amplitudes, excited = parts()
            weights = np.array([block.weight for block in space.blocks]) / space.layout.pool.size
            back = for_each(np.matmul, turns, amplitudes)
            along = []
            for slope in combination(self.fit.slopes(a), self._rows):
                traces = for_each(_real_trace, space.overlap(excited, slope), back)
                along.append(2 * shift * weights * traces)
            return np.transpose(along) @ self.fit.axes

        return Contribution([Potential(r=np.array(shift)), filled], energy, current=current)

    @timed("scissor")
    def _bands_at(self, a: np.ndarray) -> tuple[np.ndarray, Sequence[np.ndarray]]:
        """The orthonormal V = U T, and T."""
        space = self.setup.space
        (u,) = combination(self.fit(a)[None], self._rows)
        turns = for_each(_orthonormalising, space.overlap(u, u))
        return space.rotate(u, turns), turns

    @staticmethod
    def check(settings: Settings, options: Electrons) -> None:
        causes = {
            "opens a crystal's gap, so it needs electrons.kpoints": not options.kpoints,
            "needs bands that are full or empty, and so no temperature": options.temperature,
            "needs the bands at every k + A, which a hybrid has only on its grid": (
                options.functional.is_hybrid
            ),
            "holds for the bands of fixed ions": settings.ions_move,
            "follows the ground state's bands, and not an initial_state's": settings.initial_state,
            "follows one vector potential, and a triplet kick gives each spin its own": (
                settings.total_field().is_triplet
            ),
        }
        for cause, applies in causes.items():
            if applies and options.scissor:
                raise Refusal("electrons.scissor", cause)

    @staticmethod
    def describe(sizes: Sizes) -> list[str]:
        shift = sizes.options.scissor
        return [f"scissor      {shift / EV:g} eV on the empty bands"] if shift else []

    @staticmethod
    def memory(portion: Portion) -> float:
        """The polynomial's terms, which are there three times and in double as they are found."""
        copies = 3 * _USUAL_NODES * 16 / portion.itemsize
        is_in = portion.sizes.options.scissor and portion.moving
        return copies * portion.orbital_bytes if is_in else 0


def _couplings(space: OrbitalSpace, energy: float) -> Couplings:
    """Each of a spinor's components is a vector of its own, which meets only that component."""
    if space.spinors == 1:
        return np.array([energy])
    pairs = np.kron(np.eye(space.bands[0]), np.eye(2).ravel())
    return [energy * pairs.T @ pairs]


def _orthonormalising(overlap: np.ndarray) -> np.ndarray:
    """A band that is zero stays so."""
    unit = np.eye(overlap.shape[-1])
    return np.linalg.inv(np.linalg.cholesky(overlap + unit * (overlap == 0))).conj().mT


def _real_trace(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...mn,...nm->...", a, b).real
