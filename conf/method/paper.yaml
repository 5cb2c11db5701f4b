# @package _global_
# Every method as published.
defaults:
  - /paper/digest
  - /paper/library
  - /paper/dia
  - /paper/ms1
  - /paper/quant
  - _self_

method: paper
