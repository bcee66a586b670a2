"""Variances: from estimates to tests."""
