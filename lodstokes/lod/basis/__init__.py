"""The multiscale basis: modes on the faces, their lifts, and the patch problems of both engines."""
