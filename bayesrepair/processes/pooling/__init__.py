"""How systems differ from one another."""
