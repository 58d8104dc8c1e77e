class NicTrainError(ValueError):
    """A refusal. The message is one line that names the cause and, if there is one, the fix."""
