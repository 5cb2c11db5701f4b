"""`pepcast ui`: a local page whose forms become command lines."""
