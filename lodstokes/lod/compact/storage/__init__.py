"""Where the results of the levels are held. None of this changes what is computed.

store.py       blocks and modes by their keys, in memory or in a temporary file;
records.py     how they are written to files, and found there again;
checkpoint.py  files that outlast a run, so that a killed run can resume;
factors.py     the factors of the eliminations, which fine work needs.
"""
