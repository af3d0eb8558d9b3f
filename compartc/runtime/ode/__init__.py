"""What Python prepares for the adaptive solver in `native.ode`."""
