"""Whether a fitted process describes the data, and which of several does so best."""
