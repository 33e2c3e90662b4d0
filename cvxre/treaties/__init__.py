"""Treaties: the contracts on offer. Each holds a decision in which the ceded amount is affine."""
