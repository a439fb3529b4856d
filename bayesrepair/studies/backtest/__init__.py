"""Back-tests: forecasts made from part of a record, beside what happened next."""
