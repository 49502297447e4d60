"""How an orbital's components change under a rotation and under time reversal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spinor_turn(turn: np.ndarray) -> np.ndarray:
    """The U, up to its sign, that takes a spinor of spin m to one of spin m @ turn."""
    from scipy.spatial.transform import Rotation

    x, y, z, w = Rotation.from_matrix(turn.T).as_quat()
    return np.tensordot([w, -1j * x, -1j * y, -1j * z], PAULI, 1)


class Components(NamedTuple):
    """`turn` is as `spinor_turn`, and time reversal is `reversal` times the conjugate.

    `channels` takes matrices over the two spins, and gives those of each channel's components.
    """

    turn: Callable[[np.ndarray], np.ndarray]
    reversal: np.ndarray
    channels: Callable[[np.ndarray], list[np.ndarray]]


COMPONENTS = {  # by their number
    1: Components(lambda _: np.eye(1), np.eye(1), lambda m: [m[..., :1, :1], m[..., 1:, 1:]]),
    2: Components(spinor_turn, -1j * PAULI[2], lambda m: [m]),
}
