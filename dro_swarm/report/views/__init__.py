"""Measures what the figures show, as plain arrays.

They are saved with the run, so that redrawing needs neither the problem's functions nor much time.
"""
