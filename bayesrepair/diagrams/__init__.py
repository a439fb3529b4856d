"""Block diagrams: the structure, the lives of its parts, and its simulation."""
