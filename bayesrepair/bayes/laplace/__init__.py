"""The quick engine of a drifting level: normal approximations, corrected by importance sampling."""
