"""The units of time."""

DAYS_IN = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
PER_YEAR = {unit: DAYS_IN["years"] / days for unit, days in DAYS_IN.items()}
