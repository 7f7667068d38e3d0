"""Gradient tables, shells and direction sets."""
