defaults:
  - local
  - _self_

kind: dask
