"""From a scenario to C: the sources in `c/` are copied as they are, and only constants are generated."""
