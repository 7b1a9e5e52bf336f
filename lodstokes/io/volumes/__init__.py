"""Readers of images and volumes: one for each format, behind the table in ``formats``."""
