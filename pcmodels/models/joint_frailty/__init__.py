"""Recurrent events and death with a shared gamma frailty, by maximum likelihood."""
