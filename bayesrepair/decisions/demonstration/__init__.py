"""Tests that demonstrate an MTBF, or a number of failures by an age."""
