"""The parts of fine-tuning: what it must not forget, and how it is judged."""
