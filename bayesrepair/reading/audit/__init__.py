"""Whether the fleet that was read can be true, whatever the columns are called."""
