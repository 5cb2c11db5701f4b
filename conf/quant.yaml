# @package quant
{}
