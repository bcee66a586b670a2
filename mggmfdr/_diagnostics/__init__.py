"""Cheap checks of a fit's assumptions, and the design effect that they measure."""
