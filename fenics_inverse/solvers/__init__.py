"""Direct and iterative solvers for blocks of right-hand sides, and the choice between them."""
