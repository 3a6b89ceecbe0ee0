"""Loops on layered ground: their fields, and the signal that water at each depth sends back."""
