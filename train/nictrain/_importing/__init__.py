"""Turn a module that codes with CompressAI's entropy models into a chain, by watching it run.

    original ─▶ tracing ─▶ merging ─▶ from_coder or from_forward ─▶ cutting ─▶ model

A trace is a graph of PyTorch's operators at one size. Several are merged into one whose sizes are
formulas. The stages are found in that, and it is cut into what each graph of a bundle computes.
"""
