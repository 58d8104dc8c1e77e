"""Row programs as CUDA kernels. It knows nothing of bundles, stages or tiles."""
