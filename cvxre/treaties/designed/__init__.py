"""Towers of layers that have no quotes yet."""
