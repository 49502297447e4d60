"""H in a reduced basis, where it is a small dense matrix for each k-point."""
