"""What in a recording is not its rhythm. `check.py` is the one check that every command uses."""
