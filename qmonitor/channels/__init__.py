"""The collapse operators in a space: loss, rates, gain, and the state after a click."""
