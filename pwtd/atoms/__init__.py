"""The cell and the atoms, their symmetry, and their pseudopotentials."""
