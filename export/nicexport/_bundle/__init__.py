"""Putting a bundle together."""
