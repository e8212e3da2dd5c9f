"""What is due.

In: a `Point` and how far the runs reach. Out: a `Draft` of each period, instalment and one-off bill, with its lines or
its hold. Nothing here knows what was issued.
"""
