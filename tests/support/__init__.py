"""Compiling, memory, communicators and progress."""
