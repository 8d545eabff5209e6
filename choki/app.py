"""The `choki` command. Each subcommand is a module of `choki.commands`, loaded when it is asked for."""

import io
import pkgutil
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup, TyperOption

import choki
from choki import commands
from controller_core.errors import InvalidInput
from service._compilation_cache import use_compilation_cache

USER_MISTAKE = 2


def _modules() -> dict[str, str]:
    names = (module.name for module in pkgutil.iter_modules(commands.__path__))
    return {name.rstrip("_").replace("_", "-"): name for name in names}


def _read_options_from_environment(command: Any) -> None:
    for parameter in command.params:
        if isinstance(parameter, TyperOption) and parameter.envvar is None:
            flag = max(parameter.opts, key=len)
            parameter.envvar = "CHOKI_" + flag.lstrip("-").replace("-", "_").upper()
    for subcommand in getattr(command, "commands", {}).values():
        _read_options_from_environment(subcommand)


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(_modules())

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in _modules():
            return None
        entry = import_module(f"{commands.__name__}.{_modules()[cmd_name]}").command
        if not isinstance(entry, typer.Typer):
            function, entry = entry, typer.Typer(add_completion=False)
            entry.command(cmd_name)(function)
        command = typer.main.get_command(entry)
        command.name = cmd_name
        _read_options_from_environment(command)
        return command


app = typer.Typer(cls=_Commands, add_completion=False, pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def _overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the release.")] = False,
) -> None:
    """An open artificial-pancreas controller. Every --option can also come from a CHOKI_OPTION variable."""
    if version:
        typer.echo(f"choki-loop {choki.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def run(arguments: list[str] | None = None) -> int:
    """Runs a command and returns its exit status. A user's mistake is one line on standard error."""
    try:
        status = app(arguments, prog_name="choki", standalone_mode=False)
    except InvalidInput as error:
        return _refuse(str(error))
    except typer.Abort:
        return 130
    except typer.TyperException as error:
        return _refuse(f"{getattr(error, 'format_message', error.__str__)()} See --help.")
    return status if isinstance(status, int) else 0


def _refuse(message: str) -> int:
    line = "".join(character if character.isprintable() else " " for character in message)
    print(f"choki: {line}", file=sys.stderr)
    return USER_MISTAKE


def main() -> None:
    if isinstance(
        sys.stdout, io.TextIOWrapper
    ):  # a name that the terminal cannot show must not end a command
        sys.stdout.reconfigure(errors="backslashreplace")
    # Python 3.12 and later remark on the source of gym, which simglucose pins, when they first compile it.
    warnings.filterwarnings("ignore", category=SyntaxWarning)
    use_compilation_cache()
    sys.exit(run())
