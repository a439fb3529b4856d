"""Factors on the baseline rate: covariates, dated changes, the season and drift."""
