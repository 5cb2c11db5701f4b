# @package _global_
method: default
