# @package library
{}
