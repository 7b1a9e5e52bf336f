"""The command line: commands, case files and reports.

``main.py`` parses the arguments, and calls the module that has the command's name. A command prints
each result with ``Report.say(label, text, key=value)``, which also stores the value under that key
of the JSON. The JSON refuses NaN and infinity, so pass ``None`` for them.
"""
