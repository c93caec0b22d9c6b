"""dnf takes a CA from no variable, so a run puts scripts on the PATH that name it in an option."""

import os
import re
import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path

SETTINGS_FILE = "/etc/dnf/dnf.conf"
_NAMES = ("dnf", "dnf4", "dnf5", "yum")
_CA_SETTING = re.compile(r"^sslcacert[ \t]*=[ \t]*(\S+)", re.MULTILINE)


def ca_files(settings: str) -> list[str]:
    """Those that the user's settings name. Our option takes their place."""
    return _CA_SETTING.findall(settings)


def variables(environment: Mapping[str, str], bundle: Path) -> dict[str, str]:
    """The scripts go beside the bundle. Without dnf, the PATH stays as it is."""
    path, folder = environment.get("PATH", os.defpath), bundle.with_name("bin")
    programs = {name: found for name in _NAMES if (found := shutil.which(name, path=path))}
    if not programs:
        return {}
    folder.mkdir()
    for name, program in programs.items():
        command = shlex.join([str(Path(program).absolute()), f"--setopt=sslcacert={bundle}"])
        (folder / name).write_bytes(os.fsencode(f'#!/bin/sh\nexec {command} "$@"\n'))
        (folder / name).chmod(0o755)
    return {"PATH": f"{folder}{os.pathsep}{path}"}
