"""Exact (Fock) exchange, for hybrid functionals."""

from math import ceil, prod

import numpy as np

from pwtd.basis.fft.interface import pairs_at_once
from pwtd.basis.grid import Rows
from pwtd.basis.kpoints import are_evenly_spread
from pwtd.basis.unfolding import Unfolded
from pwtd.config import Electrons, Refusal, Settings, under
from pwtd.errors import InputError
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.sizes import Portion, Sizes
from pwtd.hamiltonian.term import Contribution, Term
from pwtd.hamiltonian.terms.exact_exchange.ace import Ace, compressed, natural_orbitals
from pwtd.hamiltonian.terms.exact_exchange.kernel import exchange_kernel
from pwtd.hamiltonian.terms.exact_exchange.pairs import PASSING, Pairs, most_held
from pwtd.timing import timed
from pwtd.xc.parts import Parts

_MOST_PAIRS = 5e7  # for each rank, in a build: half an hour on a small grid


class ExactExchange(Term):
    """E = (1/2) Tr(P K[P]), with K psi = -sum over filled j of psi_j (v convolved with psi_j* psi).

    v has the hybrid's fraction, and psi_j has psi's spin. K is applied as an `Ace`, which is exact
    on the orbitals for which it was made. For others nearby, the energy Tr(P K) - E_made is right
    to second order. It depends on neither the ions nor a uniform A.
    """

    name = "exact_exchange"
    needs = ("orbitals", "lagged")
    family = "hybrid"
    counters = ("exchange_builds",)
    band_cost = 2

    @staticmethod
    def is_in(setup: Setup) -> bool:
        return setup.options.functional.is_hybrid

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.exchange_builds = 0
        grid = setup.grid.alone()
        kpoints = setup.sizes.kpoints
        hybrid = setup.options.functional.parts.hybrid
        assert hybrid
        v = exchange_kernel(grid, kpoints.counts, hybrid, setup.options.coulomb, kpoints.shifts)
        factor = -1 / (grid.volume * len(kpoints.whole))
        unfolded = Unfolded(setup.space, kpoints, grid.unstrained_cell, setup.options.cutoff)
        self._pairs = Pairs(unfolded, grid, lambda q: factor * v(q))

    def contribution(self, orbitals: Rows, ace: Ace) -> Contribution:
        k = ace.operator(self.setup.space, orbitals)
        return Contribution([k], energy=lambda: k.energy() - ace.energy)

    @timed("exact exchange")
    def lagged(self, bands: Rows, fillings: Rows | None, is_mixed: bool) -> Ace:
        """Bands beyond those that have a filling are empty: they only feel K."""
        self.exchange_builds += 1
        space = self.setup.space
        psi: Rows = [psi_nsG.reshape(len(psi_nsG), -1) for psi_nsG in bands]
        if is_mixed:
            psi, fillings = natural_orbitals(space.layout.pool, psi)
        psi = [psi_nG.astype(self.setup.grid.complex, copy=False) for psi_nG in psi]
        fillings = fillings or [np.ones(len(psi_nG)) for psi_nG in psi]
        fillings = [np.pad(f, (0, len(x) - len(f))) for x, f in zip(psi, fillings, strict=True)]
        return compressed(space, psi, self._pairs.sums(psi, space.by_channel(fillings)), fillings)

    @staticmethod
    def check(settings: Settings, options: Electrons) -> None:
        if options.exchange_range is not None:
            with under("electrons.exchange_range"):
                Parts(options.xc, None, options.exchange_range)
        if options.exchange_fraction is not None:
            with under("electrons.exchange_fraction"):
                Parts(options.xc, options.exchange_fraction, options.exchange_range)
        if not options.functional.is_hybrid:
            return
        if not are_evenly_spread(options.shifts):
            raise Refusal(
                "electrons.kpoint_shift",
                "exact exchange needs k-points that form one lattice, since its term at q = 0 is "
                "that of the lattice's supercell: take one shift, or evenly spread ones such as "
                "[[0, 0, 0], [0.5, 0.5, 0.5]]",
            )
        if options.coulomb == "slab":
            cause = 'exact exchange is not cut off for a "slab": take a GGA or a meta-GGA'
            raise Refusal("electrons.coulomb", cause)

    @staticmethod
    def describe(sizes: Sizes) -> list[str]:
        if not sizes.options.functional.is_hybrid:
            return []
        pairs = count_pairs(sizes)
        applications = pairs / (sum(sizes.bands) / 2 + 4 * sizes.spins)
        cost = f"which costs about {applications:.1f} applications"
        return [f"exchange     {pairs} pairs of orbitals in a build, {cost}"]

    @staticmethod
    def memory(portion: Portion) -> float:
        sizes = portion.sizes
        if not sizes.options.functional.is_hybrid:
            return 0
        if (pairs := count_pairs(sizes)) > _MOST_PAIRS * portion.ranks:
            raise InputError(
                f"electrons.kpoints: a build of exact exchange has {pairs:.2g} pairs of orbitals, "
                f"and the limit is {_MOST_PAIRS:.0e} for each rank. Their number grows as the "
                f"square of the k-points: take fewer, or {ceil(pairs / _MOST_PAIRS)} ranks or more"
            )
        share = ceil(sum(sizes.bands) / sizes.spins / portion.ranks)
        held = min(share, most_held(sizes.fft_grid, portion.itemsize))
        passing = min(PASSING, sum(sizes.bands) - held)
        grid_bytes = portion.itemsize * prod(sizes.fft_grid)
        grids = 2 * (held + passing) + 0.8 * min(pairs_at_once(0.8 * grid_bytes), pairs)
        # An implicit step has its defects, and the operator of each stage and of its start.
        lagging = portion.stages * (portion.history + 2) + (portion.stages > 0)
        return grids * grid_bytes + (2 + lagging) * portion.orbital_bytes


def count_pairs(sizes: Sizes) -> int:
    """Of orbitals, whose product one build transforms."""
    images = np.bincount(sizes.kpoints.source) - 1
    by_spin = np.reshape(sizes.bands, (-1, len(images)))
    bands = by_spin.sum(axis=1)
    return int((bands * (bands + 1) // 2 + bands * (by_spin @ images)).sum())
