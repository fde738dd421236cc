"""The state of a fit, which offers steps to the policy, prices them, and takes them."""
