"""Structure files, one module a format, and ASE's `Atoms`. Errors are ValueErrors.

ASE is slow to import, so `given` and `placing` do without it until they are called.
"""
