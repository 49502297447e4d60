import numpy as np

from pwtd.config import Electrons, Refusal, Settings
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.term import Contribution, Term
from pwtd.hamiltonian.terms.external import in_uniform_field
from pwtd.units import VOLT_PER_ANGSTROM

_SLANT = 1e-6


class StaticField(Term):
    """A uniform field that is always on: E = -field . dipole, which counts as the system's."""

    name = "static_field"
    needs = ("density", "positions")

    @staticmethod
    def is_in(setup: Setup) -> bool:
        return bool(setup.sizes.static_field.any())

    def contribution(self, density: Density, positions: np.ndarray) -> Contribution:
        setup = self.setup
        field = setup.sizes.static_field
        part = in_uniform_field(setup, field, lambda: density, positions)
        at_centre = setup.electrons * (field @ setup.r.centre) / setup.grid.layout.world.size
        return part._replace(energy=lambda: part.energy() + at_centre)

    @staticmethod
    def check(settings: Settings, options: Electrons) -> None:
        normal = settings.atoms().cell[2] / np.linalg.norm(settings.atoms().cell[2])
        for index, field in settings.static_fields().items():
            if options.kpoints and options.coulomb != "slab":
                raise Refusal(
                    f"field.{index}.kind",
                    "a crystal has no ground state in a static field: take a layer with coulomb = "
                    '"slab", or `pwtd nonlinear` for the response to one',
                )
            slant = np.linalg.norm(np.cross(field, normal))
            if options.kpoints and slant > _SLANT * np.linalg.norm(field):
                cause = "a static field must cross the layer, along its third cell vector"
                raise Refusal(f"field.{index}.direction", cause)
        if settings.photoelectrons and settings.static_field().any():
            cause = "takes the electrons for free outside its sphere, with no static field"
            raise Refusal("photoelectrons", cause)

    @staticmethod
    def describe(sizes: Sizes) -> list[str]:
        shown = ", ".join(f"{x:z.6g}" for x in sizes.static_field / VOLT_PER_ANGSTROM)
        return [f"static field [{shown}] V/angstrom"] if sizes.static_field.any() else []
