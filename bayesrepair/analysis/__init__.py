"""`analyse`: the usual questions in order, for one fleet or many. It only composes what other packages do."""
