# @package train
{}
