"""One random state: where it ends up, and integrals against its density, with bounded errors."""
