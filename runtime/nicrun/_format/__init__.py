"""What is stored: files, bundles, and the geometry of tiles."""
