"""Bonds: their coupons, their calls and puts, and what a buyer gets at settlement."""
