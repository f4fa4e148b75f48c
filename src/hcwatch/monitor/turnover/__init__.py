"""Streams that appear after training, and streams that are gone for good."""
