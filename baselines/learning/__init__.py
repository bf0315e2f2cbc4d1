"""Policies that learn about demand from their own sales."""
