"""Argument checks, arrays, progress and threads, which every layer uses."""
