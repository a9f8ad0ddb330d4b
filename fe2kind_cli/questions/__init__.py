"""What a user asks of a solution: named quantities, their derivatives, and the parameter that meets a target."""
