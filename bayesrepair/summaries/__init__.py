"""What a fit says about segments, groups and single systems."""
