"""What every fit and result shares."""
