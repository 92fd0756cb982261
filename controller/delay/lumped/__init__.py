"""The paper's lumped chain, whose state is the set of busy cells. Each cell is one flow.

`subsets` gives every state's rates at once, `chain` solves for the distribution and its adjoint,
and `model` puts the two together.
"""
