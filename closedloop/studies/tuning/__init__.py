"""The search for the settings that suppress most within a budget. Start reading at `search.py`."""
