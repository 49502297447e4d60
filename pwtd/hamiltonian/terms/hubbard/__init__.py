"""DFT+U: a Hubbard U on atomic shells."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pwtd.atoms.symmetry import Symmetry
from pwtd.config import Electrons, Refusal, Settings
from pwtd.config.shell_table import shell_name
from pwtd.hamiltonian.ingredients import Ingredients
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.sizes import Portion, Sizes
from pwtd.hamiltonian.term import Contribution, Term
from pwtd.hamiltonian.terms.hubbard.open_shells import kept_by, uneven_starts
from pwtd.hamiltonian.terms.hubbard.shells import Shells
from pwtd.units import EV


class Hubbard(Term):
    """E = sum over shells and spins of U/2 trace(n - n n), for the matrix n of occupations.

    So each shell feels U (1/2 - n), which lowers its filled orbitals and raises its empty ones.
    Source: Dudarev, Botton, Savrasov, Humphreys and Sutton, Phys. Rev. B 57, 1505 (1998).
    """

    name = "hubbard"
    needs = ("everything",)
    has_projectors = True
    follows_density = True
    starts_key = "hubbard_starts"

    @staticmethod
    def is_in(setup: Setup) -> bool:
        return bool(setup.options.hubbard)

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.shells = Shells(setup)

    def contribution(self, given: Ingredients) -> Contribution:
        space = self.setup.space
        shells = self.shells
        chi, projector = given.remembered(shells.at)
        pairs = list(zip(shells.kinds, shells.split(given.density.numbers[self.name]), strict=True))
        potentials = [kind.u * (np.eye(n.shape[-1]) / 2 - n) for kind, n in pairs]
        operator = replace(projector, couplings=shells.joined(potentials))

        def energy() -> float:
            total = sum(kind.u / 2 * np.einsum("sapp->", n - n @ n).real for kind, n in pairs)
            return space.in_an_orbital * total / space.layout.world.size

        return Contribution(
            [operator], energy, partial(chi.forces, operator), partial(chi.current, operator)
        )

    def numbers(self, given: Ingredients) -> dict[str, np.ndarray]:
        return {self.name: self.shells.occupations(given.remembered(self.shells.at).projector)}

    def guess(self) -> dict[str, np.ndarray]:
        moments = self.setup.options.spin.moment_vectors(len(self.setup.charges))
        return {self.name: self.shells.guess(moments)}

    @staticmethod
    def most_starts(options: Electrons) -> int:
        return options.hubbard_starts if options.hubbard else 1

    def other_starts(
        self, numbers: np.ndarray, symmetry: Symmetry, has_gap: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for start in uneven_starts(self.setup, self.shells, symmetry, numbers, has_gap):
            yield start, kept_by(self.shells, symmetry, start)

    @staticmethod
    def check(settings: Settings, options: Electrons) -> None:
        files = settings.pseudopotentials()
        for name in options.hubbard or ():
            key = f"electrons.hubbard.{name}"
            symbol, letter = name.split("-")
            if symbol not in files:
                raise Refusal(key, f"the structure has no {symbol}, only {', '.join(files)}")
            file = files[symbol].path.name
            if not (known := [shell_name(symbol, shell.l) for shell in files[symbol].shells]):
                raise Refusal(
                    key,
                    f"{file} has no atomic orbitals (PP_CHI) for U to act on: take PseudoDojo's "
                    'UPF files, with pseudopotentials = "dojo", "dojo_fr" or "dojo_lda"',
                )
            if name not in known:
                raise Refusal(key, f"{file} has no {letter} orbital, only {', '.join(known)}")

    @staticmethod
    def describe(sizes: Sizes) -> list[str]:
        us = [f"{u / EV:g} eV on {shell}" for shell, u in (sizes.options.hubbard or {}).items()]
        return [f"hubbard U    {', '.join(us)}"] if us else []

    @staticmethod
    def memory(portion: Portion) -> float:
        sizes = portion.sizes
        shells = ((name, l) for name in sizes.structure.species for l in range(4))
        us = sizes.options.hubbard or {}
        orbitals = sum(2 * l + 1 for name, l in shells if us.get(shell_name(name, l))) if us else 0
        return orbitals * portion.projector_bytes
