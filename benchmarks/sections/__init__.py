"""One module for each section of ``python -m benchmarks.run``.

A module holds its jobs, which are functions that return what they measured, and two more functions
of the command's options:

- ``compare`` runs the jobs, and prints the section's ratios.
- ``own_jobs`` lists those that ``--beside`` runs on both checkouts: no peers, no scaling runs.

Another checkout may be laid out differently. So a module with such jobs imports from lodstokes only
public names, ``lodstokes.studies.coefficients`` and ``lodstokes.support.memory``.
"""
