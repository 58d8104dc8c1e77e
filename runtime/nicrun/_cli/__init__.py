"""The `nicrun` command."""
