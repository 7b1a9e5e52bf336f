"""Segmented samples: phases, flow paths and crops; all that an image says without a solve."""
