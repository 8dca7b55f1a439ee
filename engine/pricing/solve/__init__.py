"""Finds the coupon, strike, spread or fee at which a deal has a given price."""
