"""Plain Python turned into formulas, their derivatives, and machine code that kernels call."""
