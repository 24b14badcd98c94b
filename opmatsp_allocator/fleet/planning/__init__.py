"""The window's solver: windows, the jobs that they close into, and forecasts."""
