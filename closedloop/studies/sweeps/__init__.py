"""A grid of conditions times seeds. Start reading at `running.py`."""
