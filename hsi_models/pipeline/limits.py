"""What a scene must have for the work that is asked of it."""

from hsi_models.errors import InputError


def check_room(n: int, available: int, what: str) -> None:
    if n > available:
        raise InputError(
            f"{n} materials need at least {n} {what}, but the scene has {available}; "
            "ask for fewer materials, or keep more of the scene"
        )
