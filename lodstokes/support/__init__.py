"""Errors, and helpers for arrays, MPI, memory and progress."""
