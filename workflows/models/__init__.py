"""The jobs that train, tune, evaluate and run models."""
