# @package ms1
{}
