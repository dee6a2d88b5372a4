"""Importance sampling of a jump process, whose rates are tilted by the chance of the event."""
