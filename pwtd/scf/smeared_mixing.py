"""The self-consistent field at a temperature, where levels are partly filled."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from pwtd.basis.orbitals import Channel
from pwtd.hamiltonian.ace import Compressed
from pwtd.hamiltonian.ingredients import Density
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.scf import fermi_dirac as fermi
from pwtd.scf.easy_axis import Turning
from pwtd.scf.ldos_preconditioner import Screening
from pwtd.scf.magnetism import is_directed
from pwtd.scf.mixing import MOST_EIGENSOLVER_ITERATIONS, SelfConsistency, smooth_noise, spare_bands

_LEAST_FILLING = 1e-12  # so that no orbital vanishes
_ROUGH = 0.03  # the residual below which the screening is kept, so as not to mislead the mixer
_HANDED_OVER = 1e-2  # about the residual that another functional's state has
_BROAD = 0.02  # Ha; the least temperature at which a few levels show a density of states
_MOST_MIXINGS, _MIXED = 8, 0.1  # under one exchange; and the fall of the residual that will do


class WarmSelfConsistency(SelfConsistency):
    """Each block grows or shrinks to the bands that hold charge, and one more to show that.

    `filling` has the occupations of those bands, and `fermi_levels` each spin's mu. Both `levels`
    and `filling` are for all `channels`, of which this rank's blocks are some.
    """

    mixing_depth = 16

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        channels: list[Channel],
        unoccupied: int,
        start: np.ndarray | None,
        error: float,
        positions: np.ndarray | None = None,
    ) -> None:
        """`error` is the residual that the `start` has reached, if that is known."""
        self._channels, self._options = channels, hamiltonian.setup.options
        self.filling = [np.ones(channel.bands) for channel in channels]
        self.fermi_levels: dict[int, float] = {}
        self._screening: Screening | None = None
        self._exchange: Compressed | None = None
        self._turning: Turning | None = None
        # The eigensolver needs three planewaves for each band.
        room = [
            count // 3 - spare_bands(count // 3, 0) for count in hamiltonian.space.planewave_counts
        ]
        self._most = np.minimum(room, self._options.bands or room)
        super().__init__(hamiltonian, unoccupied, start, positions)
        self._least_error = min(self._error, error)

    def errors(self) -> Iterator[float]:
        """With a hybrid, each iteration builds the exchange and then mixes densities under it.

        Exchange widens a split between levels, which a mixer of densities cannot see. Held fixed
        for a while, it only ever lowers the free energy, since its energy is concave.
        """
        mixing = super().errors()
        while turning := self._turning:
            yield next(mixing)
            if turning.is_due:
                self._turn_spins(turning.turn())
                self._rho_sG, self._on_shells = self._output_density()
                mixing, self._least_error = super().errors(), 10 * self._error
        if not (fock := self.hamiltonian.setup.fock):
            yield from mixing
            return
        while True:
            self._exchange = fock.of_bands(self.orbitals, self._mine(self.filling))
            yield (first := next(mixing))
            self._mixer.next_equation()
            for error in islice(mixing, _MOST_MIXINGS):
                if error < _MIXED * first:
                    break

    def go_on_with(self, hamiltonian: Hamiltonian) -> None:
        """With another functional, from the present orbitals."""
        self.hamiltonian = hamiltonian
        self._rho_sG, self._on_shells = self._output_density()
        self._error = self._least_error = _HANDED_OVER

    def whole_bands(self) -> tuple[list[int], np.ndarray] | None:
        """Each channel's electrons and as many orbitals, if those are whole numbers."""
        electrons = np.array([f.sum() for f in self.filling])
        counts = np.rint(electrons).astype(int).tolist()
        if abs(electrons - counts).max() > fermi.NEARLY_WHOLE or not all(counts):
            return None
        pairs = zip(self.space.blocks, self.orbitals, strict=True)
        return counts, np.concatenate([x_nG[: counts[b.number]].ravel() for b, x_nG in pairs])

    def after_stall(self) -> None:
        """Spins that the coupling pulls away from their given direction now go to their best."""
        if self._options.spin_orbit and is_directed(self._options) and not self._turning:
            self._turning, self._steers = Turning(self._world.sum), False

    def set_filled(self, psi: np.ndarray) -> None:
        """Its bands may be zero, where it comes from a state that had fewer."""
        norms = [sigma.diagonal().real for sigma in self.space.overlap(psi, psi)]
        for x_nG, psi_nG, f in zip(self.orbitals, self.space.split(psi), norms, strict=True):
            x_nG[: len(f)][f > 0] = psi_nG[f > 0] / np.sqrt(f[f > 0, None])
        self.filling = self.space.by_channel(norms)

    def _filled_blocks(self) -> list[np.ndarray]:
        return self._weighted(self._mine(self.filling))

    def _follow(self, density: Density) -> float:
        """A band's residual counts with the root of its occupation, as its motion would."""
        self._least_error = min(self._least_error, self._error)
        goal = 0.03 * self._least_error
        loosest = max(goal, 3e-4 if self._unoccupied else 3e-3)
        tolerances = [
            np.pad(
                goal / np.sqrt(np.maximum(f, (goal / loosest) ** 2)), (0, self._unoccupied), "edge"
            )
            for f in self._mine(self.filling)
        ]
        self._resize(list(map(len, tolerances)))
        norms = self._improve(tolerances, MOST_EIGENSOLVER_ITERATIONS, density, self._exchange)
        unseen = self._fill()
        pairs = zip(self._mine(self.filling), norms, strict=True)
        worst = max(float((np.sqrt(f) * r[: len(f)]).max()) for f, r in pairs)
        return max(unseen, *self._world.gather_all(worst))

    def _resize(self, wanted: list[int]) -> None:
        for index, (block, x_nG) in enumerate(zip(self.space.blocks, self.orbitals, strict=True)):
            rows = wanted[index] + spare_bands(wanted[index], 1)
            if rows > len(x_nG):
                noise_nG = smooth_noise(block, range(len(x_nG) + 1000, rows + 1000), x_nG.dtype)
                self.orbitals[index] = np.vstack([x_nG, noise_nG])
            elif rows < len(x_nG) - 1:
                self.orbitals[index] = x_nG[:rows].copy()

    def _fill(self) -> float:
        """Occupy the levels. Returns the most that a band may hold which is still to be added."""
        temperature, setup = self._options.temperature, self.hamiltonian.setup
        levels = [e[:most] for e, most in zip(self.levels, self._most, strict=True)]
        counts = self._options.spin_counts(setup.electrons)

        def mu(spins: tuple[int, ...]) -> float:
            own = [n for n, channel in enumerate(self._channels) if channel.spin in spins]
            theirs = [levels[n] for n in own], [self._channels[n].weight for n in own]
            electrons = sum(counts[spin] for spin in spins)
            return fermi.fermi_level(*theirs, electrons, temperature)

        spins = tuple(dict.fromkeys(channel.spin for channel in self._channels))
        is_free = self._options.magnetization is None
        mus = dict.fromkeys(spins, mu(spins)) if is_free else {s: mu((s,)) for s in spins}
        self.fermi_levels, self.filling = mus, []
        unseen = 0.0
        for e, channel, most in zip(levels, self._channels, self._most, strict=True):
            f = fermi.occupations(e, mus[channel.spin], temperature)
            self.filling.append(f[: np.count_nonzero(f > fermi.NEGLIGIBLE) + 1])
            if len(f) < most and f[-1] > fermi.NEGLIGIBLE:
                unseen = max(unseen, float(f[-1]))
        return unseen

    def _damped(self, change_sG: np.ndarray) -> np.ndarray:
        if not self._screening or self._least_error > _ROUGH:
            broad, on_grid = max(self._options.temperature, _BROAD), self.hamiltonian.on_grid
            pairs = zip(self.space.blocks, self._mine(self.levels), strict=True)
            filling = (fermi.occupations(e, self.fermi_levels[b.spin], broad) for b, e in pairs)
            at_fermi_level = self._weighted([f * (1 - f) / broad for f in filling])
            states_r, _ = on_grid.density(on_grid.by_bands(at_fermi_level))
            self._screening = Screening(on_grid.grid, states_r)
        if self._turning:
            change_sG = self._turning.held(change_sG, self._rho_sG[1:])
            self._error *= self._turning.rest
        spins = self.space.spins
        return np.vstack([self._screening.screened(change_sG[:spins]), change_sG[spins:]])

    def _weighted(self, weights: list[np.ndarray]) -> list[np.ndarray]:
        real = self.hamiltonian.grid.real
        roots = (np.sqrt(np.maximum(w, _LEAST_FILLING)).astype(real) for w in weights)
        return [x_nG[: len(r)] * r[:, None] for x_nG, r in zip(self.orbitals, roots, strict=True)]

    def _mine(self, by_channel: list[np.ndarray]) -> list[np.ndarray]:
        return [by_channel[block.number] for block in self.space.blocks]
