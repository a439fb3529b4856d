"""Fleets, and the tables that come with the package."""
