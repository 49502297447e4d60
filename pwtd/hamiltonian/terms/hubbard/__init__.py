"""DFT+U."""
