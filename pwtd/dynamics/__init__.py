"""Time stepping for i epsilon dPsi/dt = H(t, P) Psi, on anything that is a `Problem`."""

from pwtd.dynamics.implicit import Solver
from pwtd.dynamics.ions import Ions
from pwtd.dynamics.problem import Induced, Matrices, Precondition, Problem, State
from pwtd.dynamics.propagator import Propagator
from pwtd.dynamics.schemes import SCHEMES
