"""What the text in a cell means: a header, a number, a date or an event."""
