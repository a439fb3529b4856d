"""Processes in which a repair sets the age back: Kijima's and the renewal process."""
