"""Priors from earlier fleets."""
