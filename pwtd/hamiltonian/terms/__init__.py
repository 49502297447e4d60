"""The terms of the Hamiltonian. This list names all that an input can bring about."""

from pwtd.hamiltonian.term import Term
from pwtd.hamiltonian.terms.absorber import Absorption
from pwtd.hamiltonian.terms.adsic import Adsic
from pwtd.hamiltonian.terms.ewald import Ewald
from pwtd.hamiltonian.terms.exact_exchange import ExactExchange
from pwtd.hamiltonian.terms.external import External
from pwtd.hamiltonian.terms.hartree import Hartree
from pwtd.hamiltonian.terms.hubbard import Hubbard
from pwtd.hamiltonian.terms.kinetic import Kinetic
from pwtd.hamiltonian.terms.kleinman_bylander import KleinmanBylander
from pwtd.hamiltonian.terms.lb94 import Lb94
from pwtd.hamiltonian.terms.local_pseudopotential import LocalPseudopotential
from pwtd.hamiltonian.terms.mgga import MetaGga
from pwtd.hamiltonian.terms.scissor import Scissor
from pwtd.hamiltonian.terms.static_field import StaticField
from pwtd.hamiltonian.terms.xc import ExchangeCorrelation

TERMS: list[type[Term]] = [
    Kinetic,
    KleinmanBylander,
    Hartree,
    LocalPseudopotential,
    ExchangeCorrelation,
    Adsic,
    Lb94,
    MetaGga,
    ExactExchange,
    Hubbard,
    Ewald,
    StaticField,
    Scissor,
    External,
    Absorption,
]
