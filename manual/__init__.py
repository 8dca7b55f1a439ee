"""What builds the manual's site from docs/, and draws its pictures."""
