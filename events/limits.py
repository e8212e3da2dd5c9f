"""Limits on input, set well above real use. docs/reliability.md lists them."""

EVENT_BYTES = 1_000_000
NESTING_DEPTH = 16
RECORDING_VALUES = 9_000  # a leap year has 8,784 hours
LISTED_POINTS = 30_000
ITEMS_A_VISIT = 100
GROUPS_A_TARIFF = 5_000
NAME_CHARACTERS = 128
EVENT_ID_CHARACTERS = 256
WHOLE_DIGITS = 15
DECIMAL_PLACES = 30
FIRST_YEAR = 1990
LAST_YEAR = 2100
RUN_DAYS_AHEAD = 45  # also for measurements, and for any event's `time`
HANDOVER_DAYS_AHEAD = 366
DOCUMENTS_A_PASS = 2_000
DOCUMENT_BYTES = 900_000  # a broker's default refuses 1 MB
