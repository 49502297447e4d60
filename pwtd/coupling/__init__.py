"""How the field couples to electrons: in a molecule, a crystal or a slab, and in which gauge."""

from pwtd.config import Electrons
from pwtd.coupling.crystal import Crystal
from pwtd.coupling.gauges import GAUGES, FieldGauge
from pwtd.coupling.interface import VALENCE_RANGE, Coupling
from pwtd.coupling.molecule import Molecule
from pwtd.coupling.slab import Slab


def coupling_of(options: Electrons) -> Coupling:
    kind = Slab if options.coulomb == "slab" else Crystal if options.kpoints else Molecule
    return kind(options)
