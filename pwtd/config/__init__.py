"""The settings of a run: a frozen record, with a typed section for each table of the input."""

from pwtd.config.settings import Settings

__all__ = ["Settings"]
