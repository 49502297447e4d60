"""The terms of the Hamiltonian. This list is the one place that names them."""

from pwtd.hamiltonian.term import Term
from pwtd.hamiltonian.terms.absorption import Absorption
from pwtd.hamiltonian.terms.ewald import Ewald
from pwtd.hamiltonian.terms.exact_exchange import ExactExchange
from pwtd.hamiltonian.terms.external import External
from pwtd.hamiltonian.terms.hartree import Hartree
from pwtd.hamiltonian.terms.hubbard import Hubbard
from pwtd.hamiltonian.terms.kinetic import Kinetic
from pwtd.hamiltonian.terms.local import Local
from pwtd.hamiltonian.terms.meta_gga import MetaGga
from pwtd.hamiltonian.terms.nonlocal_part import Nonlocal
from pwtd.hamiltonian.terms.xc import ExchangeCorrelation

TERMS: list[type[Term]] = [
    Kinetic,
    Nonlocal,
    Hartree,
    Local,
    ExchangeCorrelation,
    MetaGga,
    ExactExchange,
    Hubbard,
    Ewald,
    External,
    Absorption,
]
