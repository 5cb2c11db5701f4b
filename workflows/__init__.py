"""One file a job, joining the parts."""
