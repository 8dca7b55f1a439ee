"""Explains the change in a book's value from one day to a later one."""
