# @package library
# The paper keeps charges 2 to 4 whatever their m/z.
charges: [2, 3, 4]
min_mz: 0.0
max_mz: 10000.0
