"""Makes docs/commands.md from the command line's own help: `python -m tests.support.command_reference`."""

import re
from collections import Counter
from pathlib import Path

import typer

from choki.app import app

PAGE = Path(__file__).parents[2] / "docs" / "commands.md"
INTRODUCTION = """\
# Commands

<!-- Made from the help texts by `python -m tests.support.command_reference`. -->

Any option can also come from a variable, such as `CHOKI_LEARN_DAYS` for `--learn-days`. A mistake in the
input prints one line and gives exit status 2. Defaults are in brackets. Options that several commands share
are explained [at the end](#shared-options). `choki --version` prints the release."""


def commands(name="choki", command=None):
    """Gives the full name of each command that can be run, and the command."""
    command = command or typer.main.get_command(app)
    if not hasattr(command, "list_commands"):
        yield name, command
        return
    for part in command.list_commands(None):
        yield from commands(f"{name} {part}", command.get_command(None, part))


def _markdown(text):
    """Flags become code, except inside what already is."""
    return re.sub(r"`[^`]*`|(--[a-z-]+)", lambda found: f"`{found[1]}`" if found[1] else found[0], text)


def _default(option):
    if isinstance(option.show_default, str):
        return option.show_default
    if option.default is None or option.is_flag:
        return None
    return f"{option.default:g}" if isinstance(option.default, float) else str(option.default)


def _name(parameter):
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    return parameter.opts[0]


def _entry(parameter):
    words = [f"- `{_name(parameter)}`:", _markdown(parameter.help)]
    if parameter.param_type_name == "option":
        if choices := re.fullmatch(r"<(.+\|.+)>", parameter.display_type(None)):
            words.append(f"One of {choices[1].replace('|', ', ')}.")
        if default := "required" if parameter.required else _default(parameter):
            words.append(f"[{default}]")
    return " ".join(words)


def reference():
    """An entry that several commands have word for word is given once, at the end."""
    every = dict(commands())
    uses = Counter(_entry(one) for command in every.values() for one in command.params)
    shared = {}
    for entry, count in uses.most_common():
        if count > 1:  # of a name with two shared meanings, only the commoner goes to the end
            shared.setdefault(entry.split()[1], entry)
    parts = [INTRODUCTION]
    for name, command in every.items():
        own = [one for one in command.params if _entry(one) not in shared.values()]
        text = _markdown(" ".join(command.help.split()))
        if common := [f"`{_name(one)}`" for one in command.params if one not in own]:
            text += f" It takes {', '.join(common)}{', and:' if own else '.'}"
        parts += [f"## {name}", text]
        if own:
            parts.append("\n".join(map(_entry, own)))
    return "\n\n".join([*parts, "## Shared options", "\n".join(sorted(shared.values()))]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
