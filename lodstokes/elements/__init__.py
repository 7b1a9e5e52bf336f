"""The UFL forms, and the elements on which they are assembled."""
