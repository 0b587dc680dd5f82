"""The report: a result as one HTML page, as pictures and as tables for a paper."""
