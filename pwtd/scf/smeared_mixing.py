"""The SCF with Fermi-Dirac smearing, where levels are partly filled."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.operators import Lagged
from pwtd.hamiltonian.sizes import NEGLIGIBLE_FILLING
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.scf.easy_axis import EasyAxis
from pwtd.scf.eigenstates import smooth_noise, spare_bands
from pwtd.scf.fermi_dirac import HALF_FILLED, NEARLY_WHOLE, entropy, fermi_level, occupations
from pwtd.scf.ldos_preconditioner import LdosPreconditioner
from pwtd.scf.magnetism import is_directed
from pwtd.scf.mixing import Scf

_LEAST_FILLING = 1e-12  # so that no orbital vanishes
_ROUGH = 0.03  # the residual below which the screening is kept, so as not to mislead the mixer
_HANDED_OVER = 1e-2  # about the residual that another functional's state has
_BROAD = 0.02  # Ha; the least temperature at which a few levels show a density of states
_MOST_MIXINGS = 8  # before a lagged term is renewed
_MIXED = 0.1  # the fall of the residual at which it is renewed sooner


class SmearedScf(Scf):
    """Each block grows or shrinks to the bands that hold charge, and one more to show that.

    `filling` has the occupations of those bands, and `fermi_levels` each spin's mu. Both `levels`
    and `filling` are for all `channels`, of which this rank's blocks are some.
    """

    mixing_depth = 16
    patience = 20

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        unoccupied: int,
        start: np.ndarray | None,
        error: float = np.inf,
        positions: np.ndarray | None = None,
    ) -> None:
        self._channels = hamiltonian.setup.sizes.channels
        self._options = hamiltonian.setup.options
        self._temperature = self._options.temperature or 0.0
        self.filling = [np.ones(channel.bands) for channel in self._channels]
        self.fermi_levels: dict[int, float] = {}
        self._ldos: LdosPreconditioner | None = None
        self._lagged: Lagged | None = None
        self._easy_axis: EasyAxis | None = None
        # The eigensolver needs three planewaves for each band.
        room = [n // 3 - spare_bands(n // 3, 0) for n in hamiltonian.space.planewave_counts]
        self._most = np.minimum(room, self._options.bands or room)
        super().__init__(hamiltonian, unoccupied, start, error, positions)

    def errors(self) -> Iterator[float]:
        """With a lagged term, each iteration renews it and then mixes densities under it.

        Exact exchange widens a split between levels, which a mixer of densities cannot see. Held
        fixed for a while, it only ever lowers the free energy, since its energy is concave.
        """
        mixing = super().errors()
        while easy_axis := self._easy_axis:
            yield next(mixing)
            if easy_axis.is_due:
                self._turn_spins(easy_axis.turn())
                self._restart_from_orbitals()
                mixing = super().errors()
                self._least_error = 10 * self._error
        while lagged := self.hamiltonian.lagged(self.orbitals, self._mine(self.filling)):
            self._lagged = lagged
            yield (first := next(mixing))
            self._mixer.next_equation()
            for error in islice(mixing, _MOST_MIXINGS):
                if error < _MIXED * first:
                    break
        yield from mixing

    def held_bands(self) -> list[int]:
        return self.sizes.on_whole_grid(list(map(len, self.filling)))

    def heat(self) -> float:
        weights = [channel.weight for channel in self._channels]
        return self._temperature * float(np.dot(weights, list(map(entropy, self.filling))))

    def parted(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each channel's levels that are more than half full, and its others."""
        counts = [np.count_nonzero(f > HALF_FILLED) for f in self.filling]
        pairs = list(zip(self.levels, counts, strict=True))
        return [e[:n] for e, n in pairs], [e[n:] for e, n in pairs]

    def gap(self) -> float:
        """Zero where a level is partly filled."""
        if any((abs(f - 0.5) < 0.4).any() for f in self.filling):
            return 0.0
        below, above = self.parted()
        gaps = []
        for spin in {channel.spin for channel in self._channels}:
            own = [n for n, channel in enumerate(self._channels) if channel.spin == spin]
            if len({len(below[n]) for n in own}) > 1:  # a band crosses the Fermi level
                return 0.0
            if len(below[own[0]]):
                gaps.append(min(above[n][0] for n in own) - max(below[n][-1] for n in own))
        return float(min(gaps, default=0))

    def go_on_with(self, hamiltonian: Hamiltonian) -> None:
        """With another functional, from the present orbitals."""
        self.hamiltonian = hamiltonian
        self._restart_from_orbitals()
        self._error = self._least_error = _HANDED_OVER

    def whole_bands(self) -> tuple[list[int], np.ndarray] | None:
        """Each channel's electrons and as many orbitals, if those are whole numbers."""
        electrons = np.array([f.sum() for f in self.filling])
        counts = np.rint(electrons).astype(int).tolist()
        if abs(electrons - counts).max() > NEARLY_WHOLE or not all(counts):
            return None
        pairs = zip(self.space.blocks, self.orbitals, strict=True)
        return counts, np.concatenate([x_nG[: counts[b.number]].ravel() for b, x_nG in pairs])

    def after_stall(self) -> None:
        """Spins that the coupling pulls away from their given direction now go to their best."""
        if self._options.spin_orbit and is_directed(self._options) and not self._easy_axis:
            self._easy_axis = EasyAxis(self._world.sum)
            self._steers = False

    def set_filled(self, psi: np.ndarray) -> None:
        """Its bands may be zero, where it comes from a state that had fewer."""
        norms = [sigma.diagonal().real for sigma in self.space.overlap(psi, psi)]
        for x_nG, psi_nG, f in zip(self.orbitals, self.space.split(psi), norms, strict=True):
            x_nG[: len(f)][f > 0] = psi_nG[f > 0] / np.sqrt(f[f > 0, None])
        self.filling = self.space.by_channel(norms)

    def _filled_blocks(self) -> list[np.ndarray]:
        return self._weighted(self._mine(self.filling))

    def _follow(self) -> float:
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
        norms = self._improve(self._at_density(self._lagged), tolerances)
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
        levels = [e[:most] for e, most in zip(self.levels, self._most, strict=True)]
        counts = self._options.spin.counts(self.sizes.electrons)

        def mu(spins: tuple[int, ...]) -> float:
            own = [n for n, channel in enumerate(self._channels) if channel.spin in spins]
            theirs = [levels[n] for n in own], [self._channels[n].weight for n in own]
            electrons = sum(counts[spin] for spin in spins)
            return fermi_level(*theirs, electrons, self._temperature)

        spins = tuple(dict.fromkeys(channel.spin for channel in self._channels))
        is_free = self._options.magnetization is None
        mus = dict.fromkeys(spins, mu(spins)) if is_free else {s: mu((s,)) for s in spins}
        self.fermi_levels = mus
        self.filling = []
        unseen = 0.0
        for e, channel, most in zip(levels, self._channels, self._most, strict=True):
            f = occupations(e, mus[channel.spin], self._temperature)
            self.filling.append(f[: np.count_nonzero(f > NEGLIGIBLE_FILLING) + 1])
            if len(f) < most and f[-1] > NEGLIGIBLE_FILLING:
                unseen = max(unseen, float(f[-1]))
        return unseen

    def _precondition(self, change: Density) -> None:
        if not self._ldos or self._least_error > _ROUGH:
            broad = max(self._temperature, _BROAD)
            on_grid = self.hamiltonian.on_grid
            pairs = zip(self.space.blocks, self._mine(self.levels), strict=True)
            filling = (occupations(e, self.fermi_levels[b.spin], broad) for b, e in pairs)
            at_fermi_level = self._weighted([f * (1 - f) / broad for f in filling])
            states = on_grid.density(on_grid.by_bands(at_fermi_level))
            self._ldos = LdosPreconditioner(on_grid.grid, states.r)
        if self._easy_axis:
            self._easy_axis.hold(change, self.density)
            self._error *= self._easy_axis.rest
        self._ldos.screen(change.G)

    def _weighted(self, weights: list[np.ndarray]) -> list[np.ndarray]:
        real = self.hamiltonian.grid.real
        roots = (np.sqrt(np.maximum(w, _LEAST_FILLING)).astype(real) for w in weights)
        return [x_nG[: len(r)] * r[:, None] for x_nG, r in zip(self.orbitals, roots, strict=True)]

    def _mine(self, by_channel: list[np.ndarray]) -> list[np.ndarray]:
        return [by_channel[block.number] for block in self.space.blocks]
