"""Checks of options, threads, memory and safe writing, which every room needs."""
