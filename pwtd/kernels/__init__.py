"""The compiled loops, each behind one typed wrapper."""

from pwtd.kernels.binding import VECTOR_BYTES, addresses, aligned_empty, aligned_zeros
from pwtd.kernels.rows import as_real, combination, real_dot, row_products
