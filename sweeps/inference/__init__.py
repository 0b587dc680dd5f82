"""How sure an estimate is: resampling, intervals, tests, and warnings in plain words."""
