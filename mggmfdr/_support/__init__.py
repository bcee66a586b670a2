"""Shared utilities: validation of options, threads, memory limits, progress and atomic writing."""
