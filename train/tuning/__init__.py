"""The parts of fine-tuning: where it starts, what it must not forget, how it is judged."""
