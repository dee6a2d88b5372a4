"""The search for a part of a static event that the score does not lead to."""
