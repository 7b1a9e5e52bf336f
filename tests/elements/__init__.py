"""The accuracy of the elements."""
