"""What surrounds the package: docs, demos and the set-up."""
