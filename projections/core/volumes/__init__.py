"""How much gas and energy, and whose.

In: a `Point`, a contract and two days. Out: a `Period`, which gives that contract's m³, Wk, kWh and highest hour, or
raises `Hold`.
"""
