# @package library
# The paper keeps charges 2 to 4 whatever their m/z.
min_mz: 0.0
max_mz: 10000.0
