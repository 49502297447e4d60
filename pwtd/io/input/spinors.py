"""What spinors need of an input, and what an input without them leaves unused."""

import numpy as np

from pwtd.config import Doubts, Electrons, Refusal, Settings

LIGHT_ELEMENTS = 10  # up to neon, whose spin-orbit coupling is commonly left out


def spin_orbit_defaults(typed: object, vectors: list[list[float]] | None) -> dict[str, object]:
    """For the `typed` table of [electrons]. `vectors` are the moments that came with the atoms."""
    if not (isinstance(typed, dict) and str(typed.get("spin_orbit")).lower() == "true"):
        return {}
    defaults: dict[str, object] = {"pseudopotentials": "dojo_fr", "max_iterations": 600}
    return defaults | {"moments": vectors} if vectors else defaults


def check_spinor_filling(settings: Settings, electrons: Electrons) -> None:
    if electrons.magnetization is not None:
        raise Refusal(
            "electrons.magnetization",
            "cannot be held with spinors, whose spins are free to turn: leave it out, and give "
            "the atoms' `moments` to start from",
        )
    if (count := settings.electron_count()) % 2 and not (
        electrons.moments or electrons.temperature
    ):
        raise Refusal(
            "electrons.moments",
            f"an odd number of electrons ({count}) has a spin: give the atoms' `moments` to say "
            "where it points, or change the charge. A metal needs `temperature`",
        )
    if triplets := [index for index, kick in settings.kicks().items() if kick.triplet]:
        cause = "pushes two spins apart, and spinors have no spin of their own: take collinear spin"
        raise Refusal(f"field.{triplets[0]}.triplet", cause)


def check_spinors(settings: Settings, electrons: Electrons) -> None:
    if not electrons.has_spinors:
        return
    if electrons.functional.families != {"GGA"}:
        raise Refusal(
            "electrons.xc",
            "spinors take an LDA or a GGA, since exact exchange and the kinetic energy density are "
            "built for one spin at a time. To open a gap, try electrons.hubbard",
        )
    if electrons.projectors == "grid":
        cause = 'those on the grid take one spin at a time, so spinors need "planewaves"'
        raise Refusal("electrons.projectors", cause)
    files = settings.pseudopotentials().values()
    if electrons.spin_orbit and not any(file.spin_orbit.any() for file in files):
        raise Refusal(
            "electrons.spin_orbit",
            'needs fully relativistic files, and these are not: set pseudopotentials = "dojo_fr"',
        )


def spin_doubts(settings: Settings, electrons: Electrons) -> Doubts:
    if not electrons.has_spinors:
        yield from _collinear(electrons, settings.unused.moment_vectors)
    atoms = settings.atoms()
    heavy = {s for s, z in zip(atoms.species, atoms.numbers, strict=True) if z > LIGHT_ELEMENTS}
    scalar = sorted(s for s in heavy if not settings.pseudopotentials()[s].spin_orbit.any())
    if electrons.spin_orbit and scalar:
        yield (
            "electrons.pseudopotentials",
            f"that of {', '.join(scalar)} is not fully relativistic, so those atoms have no "
            'spin-orbit coupling: take the files of "dojo_fr"',
        )


def _collinear(electrons: Electrons, vectors: list[list[float]] | None) -> Doubts:
    if vectors and np.linalg.matrix_rank(vectors, rtol=0.03) > 1:
        yield (
            "structure",
            "the magnetic moments do not lie along one axis: only that part is used, unless you "
            "give the vectors in electrons.moments",
        )
    spin = electrons.magnetization
    total = sum(electrons.moments or ())
    if total and not electrons.temperature and not abs(total - (spin or 0)) < 0.1:
        yield (
            "electrons.magnetization",
            f"is held at {spin}, but the atoms' magnetic moments add up to {total:.3g}: set this "
            "key to the number of unpaired electrons that you want, or leave it out and let a "
            "temperature free it",
        )
