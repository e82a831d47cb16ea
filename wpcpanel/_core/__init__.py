"""Layer 1: array kernels. Panels are T x N, and stacks of them start with the outcome."""
