# @package digest
{}
