"""Send objects to another process together with the user's code that they need."""

from typing import Any

import cloudpickle

from calendar_env.support.caching import ProcessLock
from calendar_zoo.user_code.libraries import users_modules

_REGISTERING = ProcessLock()


def packed(value: Any) -> bytes:
    """A pickle that holds the user's classes whole. By name, a worker might find a namesake."""
    with _REGISTERING:
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [
            module
            for name, module in users_modules().items()
            if module.__name__ == name and name not in registered
        ]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(value)
        except Exception:  # its module holds something like a lock, so it must go by name
            pass
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        return cloudpickle.dumps(value)
