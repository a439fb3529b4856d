"""The classical toolbox: what the data say before, and apart from, a fitted process."""
