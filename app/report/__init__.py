"""Answers as text, as one HTML page, as pictures and as tables for a paper. Knows no analysis."""
