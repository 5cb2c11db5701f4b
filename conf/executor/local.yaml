# Shards and runs are worked through one by one, in this process.
kind: local
# Scheduler of a running Dask cluster, such as tcp://scheduler:8786; null starts a local one.
address: null
# Worker processes of a local Dask cluster.
workers: 2
