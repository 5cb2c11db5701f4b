"""Threads, executors and shards."""
