"""What a sensing implant stores between visits: its Timeline, its settings, its streams and the events."""
