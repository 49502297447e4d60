"""The files of a run, and what it prints. One process writes them all."""
