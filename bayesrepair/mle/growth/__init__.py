"""Crow's classical methods for a growth test."""
