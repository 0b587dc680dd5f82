"""Built-in models whose text has changed since a release, while their numbers have not.

It is outside `models/` so that a new line also sets aside the code compiled under the old name.
"""

RETUNED = {
    "1d7254ee10957fdf37a1300b": "d47063e88a4964cb99bfb662",  # zip_market
    "70f891cfd6c7bccb1bc41248": "42df78e13e6c4ec1664c44a1",  # zero_intelligence
}
"""The digest of a model's text today, and the fingerprint by which its stored results go."""
