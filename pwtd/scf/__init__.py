"""The ground state: the self-consistent field (SCF), direct minimisation, and the bands."""
