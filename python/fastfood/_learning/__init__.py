"""The training core: data in parts, the solvers, and the fitted model and its file."""
