"""The name under which the first releases' manual imported `real_dot`."""

from pwtd.kernels import real_dot

__all__ = ["real_dot"]
