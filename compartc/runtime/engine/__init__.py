"""What every scheme runs on: checked options, the stops in time, workers and threads."""
