"""Test for stationarity and ergodicity, and trace the moments."""
