"""Functions that sit on the atoms, in planewaves or in real space."""
