"""What a policy sees and what it may do: observations, actions and continuous prices."""
