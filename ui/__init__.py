"""The local browser front end."""
