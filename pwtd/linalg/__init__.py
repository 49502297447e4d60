"""Iterative solvers. Operators and sums over ranks come in as arguments."""
