"""What only Python has: predictions without a job, Lightning modules, and files as tables."""
