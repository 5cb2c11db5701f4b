# @package features
{}
