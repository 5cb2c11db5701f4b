"""Range checks for the schema's `__post_init__` methods."""


class SettingError(ValueError):
    """A setting has the right type but an impossible value."""


def require(condition: bool, message: str) -> None:
    """Refuse the settings with `message` unless `condition` holds."""
    if not condition:
        raise SettingError(message)


def require_choice(key: str, value: str, *choices: str) -> None:
    require(value in choices, f"{key} is {value!r}, but must be one of: {', '.join(choices)}")
