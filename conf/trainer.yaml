# @package trainer
{}
