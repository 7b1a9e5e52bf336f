"""Measurements of speed, memory and accuracy. ``run.py`` writes the tables of docs/performance.md.

The other commands in this folder print the figures of docs/validation.md.
"""
