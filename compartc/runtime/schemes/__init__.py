"""The schemes: what each can run, what it needs and what it guarantees."""
