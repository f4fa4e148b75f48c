"""Families of streams other than standard normal ones, and mixes of them."""
