"""From an input file to checked settings in atomic units."""

from pwtd.io.input.load import read_settings, settings_from_dict
