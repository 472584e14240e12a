"""LTE cells as a test signal: from a capture or a board to each receiver's raw errors."""
