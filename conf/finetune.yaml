# @package finetune
{}
