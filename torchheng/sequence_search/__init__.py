"""The search for discrete sequences of hard pulses and delays."""
