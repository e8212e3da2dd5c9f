"""What each clause costs, in one module for each family of clauses.

In: a `Period`, or the event of a one-off charge. Out: lines, each with its clause, formula and events.
"""
