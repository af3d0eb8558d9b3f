"""The adaptive solver of the noise-free model."""
