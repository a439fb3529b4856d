"""Optimisation and integration that know nothing of failures."""
