# @package trainer
# auto, cpu, gpu or mps.
accelerator: auto
# GPUs, or CPU processes, on each node. More than one trains with DDP.
devices: 1
num_nodes: 1
# auto takes mixed precision where the hardware has it; or 32, bf16-mixed, 16-mixed.
precision: auto
