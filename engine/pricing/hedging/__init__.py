"""The trades in quoted instruments that hedge a book."""
