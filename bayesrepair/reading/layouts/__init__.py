"""From a table, in each of the ways that people lay one out, to rows of events."""
