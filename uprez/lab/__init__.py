"""Simulate, measure and report sessions."""
