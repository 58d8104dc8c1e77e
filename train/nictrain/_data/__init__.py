"""From a folder to batches of crops."""
