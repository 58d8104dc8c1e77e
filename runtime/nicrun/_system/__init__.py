"""What the runtime needs of the operating system and of Python itself."""
