"""PBE in a meta-GGA's place. In a thin density it responds far less sharply."""

from copy import copy
from dataclasses import replace

import numpy as np

from pwtd.dynamics import State
from pwtd.hamiltonian.terms import ExchangeCorrelation
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.kernels import real_dot
from pwtd.scf.mixing import SelfConsistency

_SPURIOUS = 0.2  # Ha below PBE's value; a true level lies within a tenth of that


def with_pbe(hamiltonian: Hamiltonian) -> Hamiltonian:
    """Its density keeps tau, so that the meta-GGA can take over."""
    setup, tame = hamiltonian.setup, copy(hamiltonian)
    gga = ExchangeCorrelation(replace(setup, options=replace(setup.options, xc="pbe")))
    tame.terms = [gga if term.name == gga.name else term for term in hamiltonian.terms]
    return tame


def spurious_levels(scf: SelfConsistency) -> list[bool]:
    """For each channel, whether its lowest empty level is bound only by a meta-GGA's ripples.

    Those lie where one spin runs out and the other does not.
    """
    hamiltonian, space = scf.hamiltonian, scf.space
    options = hamiltonian.setup.options
    if not (space.spins == 2 and options.is_meta and options.has_energy):
        return [False] * len(space.bands)
    h = with_pbe(hamiltonian).build(State(scf.filled()), hamiltonian.setup.first_positions)
    falls = []
    for index, (block, x_nG) in enumerate(zip(space.blocks, scf.orbitals, strict=True)):
        x_G = x_nG[block.bands :][:1]
        with_gga = space.layout.pool.sum(real_dot(x_G, h.apply(index, x_G, damped=False)))
        falls.append(np.array(with_gga - scf.levels[block.number][block.bands]))
    return [bool(fall > _SPURIOUS) for fall in space.by_channel(falls)]
