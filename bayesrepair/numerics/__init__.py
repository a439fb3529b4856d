"""Optimisation and integration that know nothing of failures.

`newton` finds maxima and makes Laplace's approximation, `grid` zooms in on a density and draws from it,
`transforms` removes a parameter's bounds, `differences` differentiates, and `chebyshev` interpolates.
"""
