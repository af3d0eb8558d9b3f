"""Top Lyapunov exponents, exact where they can be and otherwise simulated."""
