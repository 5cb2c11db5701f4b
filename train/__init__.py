"""Lightning modules, data modules, splits, metrics and fine-tuning."""
