"""glibc's allocator. Elsewhere these do nothing."""

import ctypes


def recycle_memory() -> None:
    """Reuse freed arrays, since fresh pages cost more than a pass over them.

    This binds the whole process for good, so only pwtd's own programs call it.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        trim_threshold = -1
        mmap_threshold = -3
        mallopt(mmap_threshold, 32 * 2**20)  # its limit
        mallopt(trim_threshold, 2**30)


def release_memory() -> None:
    """Give freed arrays back, between stages that need other sizes."""
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        malloc_trim(0)
