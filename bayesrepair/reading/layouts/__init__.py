"""A class for each layout, which turns the rows of a plan into events."""
