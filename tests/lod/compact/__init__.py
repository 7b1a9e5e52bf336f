"""Tests of the compact basis."""
