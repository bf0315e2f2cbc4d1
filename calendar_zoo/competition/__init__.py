"""Tournaments between competing sellers' policies."""
