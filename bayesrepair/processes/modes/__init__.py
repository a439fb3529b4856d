"""Failure modes, whose rates add up to a system's."""
