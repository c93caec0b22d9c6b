"""mamba goes by `ssl_verify` alone, which is the path of a CA bundle, or else on or off."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

_VARIABLES = ("CONDA_SSL_VERIFY", "MAMBA_SSL_VERIFY")
_SETTING = re.compile(r"""^ssl_verify:[ \t]*["']?([^\s"'#]+)""", re.MULTILINE)
_OFF = ("false", "<false>", "no", "off", "0")


def own_choices(environment: Mapping[str, str], read: Callable[[Path], str]) -> list[str]:
    """The user's values of it, the one that wins first."""
    choices = [environment[name] for name in _VARIABLES if environment.get(name)]
    for name in (".mambarc", ".condarc"):
        choices += _SETTING.findall(read(Path(environment.get("HOME", "/"), name)))
    return choices


def variables(choices: list[str], bundle: Path) -> dict[str, str]:
    if choices and choices[0].lower() in _OFF:
        return {}
    return dict.fromkeys(_VARIABLES, str(bundle))
