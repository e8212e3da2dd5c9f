"""What is true at a point.

In: the point's events and the shared facts, in any order. Out: a `Point`, with its contracts, their conditions on
each day, its meters and its recordings.
"""
