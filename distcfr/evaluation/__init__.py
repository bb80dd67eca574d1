"""How far a policy is from equilibrium."""
