"""What users get back: a flow with all that it can be asked, and the result for a sample."""
