"""The model protocol, its densities, and the walk along it in PyTorch."""
