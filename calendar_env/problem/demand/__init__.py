"""Demand models: what customers ask for in one period, given the offer."""
