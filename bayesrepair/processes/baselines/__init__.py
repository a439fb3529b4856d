"""The failure rate by age, for a system that is repaired minimally."""
