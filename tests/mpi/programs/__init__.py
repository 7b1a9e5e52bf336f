"""Checks that run under ``mpiexec``, one topic a file. pytest does not collect them.

A program asserts on every rank. Its one argument is a folder for files:

    mpiexec -n 2 python -m tests.mpi.programs.solvers FOLDER

A new program needs a test in ``tests/mpi/test_programs.py`` that starts it.
"""
