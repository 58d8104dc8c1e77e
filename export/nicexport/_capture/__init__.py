"""A model, run and cut into pieces, with the cost and the reach of each."""
