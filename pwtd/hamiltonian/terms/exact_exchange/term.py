import numpy as np

from pwtd.hamiltonian.ace import Compressed
from pwtd.hamiltonian.term import Contribution, Setup, Term


class ExactExchange(Term):
    """A hybrid's E = (1/2) Tr(P K[P]), with its fraction in K. `fock.py` has the operator.

    The compressed K is exact on the orbitals for which it was made. For others nearby, the energy
    Tr(P K) - E_made is right to second order. It depends on neither the ions nor a uniform A.
    """

    name, needs = "exact_exchange", ("orbitals", "exchange")

    @staticmethod
    def is_in(setup: Setup) -> bool:
        return setup.fock is not None

    def contribution(self, orbitals: list[np.ndarray], exchange: Compressed) -> Contribution:
        k = exchange.operator(self.setup.space, orbitals)
        return Contribution([k], energy=lambda: k.energy() - exchange.energy)
