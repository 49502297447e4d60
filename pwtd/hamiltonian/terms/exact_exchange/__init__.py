"""Exact exchange."""
