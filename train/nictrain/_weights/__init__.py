"""The catalogue of built-in models, and their checkpoints."""
