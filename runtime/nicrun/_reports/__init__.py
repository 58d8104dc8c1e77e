"""Measurements of size, quality and speed, and their pages."""
