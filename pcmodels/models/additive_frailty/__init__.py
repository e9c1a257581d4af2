"""Additive rates and hazards with a shared frailty."""
