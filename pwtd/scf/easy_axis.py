"""Finding a metallic magnet's easy axis, the direction that spin-orbit coupling prefers.

The pull towards it is too weak for a mixer of densities, whose straight steps cannot follow a turn.
So the mixer works with the direction held. What it may not remove is a small turn of all spins,
which is downhill in energy, and from those the long turns are learnt by BFGS.
"""

from math import sqrt

import numpy as np

from pwtd.basis.spinors import spinor_turn
from pwtd.hamiltonian.density import Density
from pwtd.linalg.anderson import Total
from pwtd.linalg.lbfgs import InverseHessian

_LONGEST = 0.4  # radians
_SETTLED = 0.03  # the rest of the residual over the turn's part, at which the turn is known
_IDLE = 0.05  # of the most that a turn changes; parallel spins do not feel one about their axis


class EasyAxis:
    """`rest` is the part of the last residual that was no turn."""

    def __init__(self, total: Total) -> None:
        self._total = total
        self.rest = 1.0
        self._inverse = InverseHessian(4, 3, lambda pull: pull)
        self._pull, self._last_pull, self._step = np.zeros((3, 3), np.float32)

    def hold(self, change: Density, density: Density) -> None:
        """Take the turn of m out of the change, in place."""
        m_aG = np.array(density["magnetization"].G)
        change_aG = change["magnetization"].G
        turns = np.array([np.cross(axis, m_aG, axis=0).ravel() for axis in np.eye(3)])
        gram = self._total((turns.conj() @ turns.T).real)
        along = self._total((turns.conj() @ np.ravel(change_aG)).real)
        angles = np.linalg.lstsq(gram, along, _IDLE)[0]

        def size() -> float:
            return self._total(sum(np.vdot(f_G, f_G).real for f_G in (*change.G, *change_aG)))

        whole = size()
        for change_G, turn_G in zip(change_aG, (angles @ turns).reshape(m_aG.shape), strict=True):
            change_G -= turn_G
        self._pull = angles.astype(np.float32)
        self.rest = sqrt(size() / whole)

    @property
    def is_due(self) -> bool:
        return self.rest < _SETTLED

    def turn(self) -> np.ndarray:
        """The matrix that takes each spinor towards the best direction."""
        from scipy.spatial.transform import Rotation

        pull = self._pull
        eased = self._last_pull - self._pull
        self._inverse.learn(self._step, eased)
        step = self._inverse.times(pull)
        length = size = float(np.linalg.norm(step))
        if eased @ self._step <= 0:  # no bottom is in sight
            length = max(3 * float(np.linalg.norm(self._step)) or _LONGEST, length)
        self._step = step * (min(length, _LONGEST) / size)
        self._last_pull = pull
        self.rest = 1.0
        return spinor_turn(Rotation.from_rotvec(self._step).as_matrix().T)
