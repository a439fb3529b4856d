"""Small-fleet studies, prior sensitivity and back-tests."""
