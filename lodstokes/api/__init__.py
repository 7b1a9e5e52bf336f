"""Every public solver, and the one ``Solution`` that they return."""
