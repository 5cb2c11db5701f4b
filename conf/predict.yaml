# @package predict
{}
