"""One module for each table of docs/performance.md. Its first line is the question it answers.

A module holds its *jobs*, which are functions that return what they measured, and two more:

- ``measure_all`` runs the jobs, and returns the table.
- ``own_jobs`` lists the jobs that ``--beside`` runs with two checkouts.

Another checkout may be laid out differently. So these modules import from lodstokes only public
names, ``lodstokes.studies.coefficients`` and ``lodstokes.support.memory``.
"""
