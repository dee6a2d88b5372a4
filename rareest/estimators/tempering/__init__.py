"""Sequential Monte Carlo samplers that temper towards the event."""
