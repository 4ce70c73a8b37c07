"""Scenario generation."""
