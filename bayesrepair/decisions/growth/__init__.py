"""Planning a growth programme, and Bayesian answers about one."""
