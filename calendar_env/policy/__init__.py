"""What a policy is, and what it is told of its sales."""

from calendar_env.policy.base import Policy
from calendar_env.policy.static import StaticPolicy

__all__ = ["Policy", "StaticPolicy"]
