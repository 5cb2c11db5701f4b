# @package psms
{}
