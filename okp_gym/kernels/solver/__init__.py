"""The inner loops of the solvers in `problem.solvers`."""
