"""Norm-conserving pseudopotentials: their files, and their form factors."""

from pwtd.atoms.pseudo.files import find_pseudopotentials, read_pseudopotential
from pwtd.atoms.pseudo.form_factors import FormFactors
from pwtd.atoms.pseudo.pseudopotential import Pseudopotential

__all__ = ["FormFactors", "Pseudopotential", "find_pseudopotentials", "read_pseudopotential"]
