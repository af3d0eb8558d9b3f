"""The time loops and steps that all models share. They call kernels by address."""
