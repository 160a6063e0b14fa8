"""Transmission rights: their auction, its settlement, and their payouts."""
