"""Structure files, one module a format, and ASE's `Atoms`. Errors are ValueErrors.

ASE is slow to import, so `labels` and `given` do without it until they are called.
"""
