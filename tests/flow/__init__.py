"""What is computed from a flow."""
