"""Condensation, the trace system, fine fields and the resolved solver."""
