"""Claims as exact objects, and the exact and interval arithmetic that verdicts rest on."""
