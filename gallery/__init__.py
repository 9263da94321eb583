"""Runs the examples, and writes docs/gallery from what they give."""
