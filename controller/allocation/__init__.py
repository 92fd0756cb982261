"""The solver: reports in, a plan out.

`solver` is the edge. It states a `problem`, splits it into independent `components`, and lets
`select` choose one of the `methods` for each. The methods are made of `colgen` (exact shares of the
band), `masks` (shares to blocks) and `anneal` (masks at any size). `outer` goes round all that for
power control, `bounds` says what is proved, and `plan` words the answer.

Nothing here remembers but `Solver`. What a method keeps for next time is a value that goes in and
comes out.
"""
