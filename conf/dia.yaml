# @package dia
{}
