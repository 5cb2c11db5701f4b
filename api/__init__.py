"""pepcast."""
