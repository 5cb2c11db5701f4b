"""What every job needs: errors, atomic writes, progress, executors and run.json."""
