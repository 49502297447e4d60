"""The memory and the time that a run will take, and the layout of its ranks."""
