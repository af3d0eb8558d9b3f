"""The model without infection, and the linear equation that a rare infection follows."""
