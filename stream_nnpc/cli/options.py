"""Makes every setting a flag, an environment variable and a key of the config file, in that order of precedence."""

import functools
from collections.abc import Callable, Collection, Iterator
from dataclasses import MISSING, Field, fields
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import click
from click.core import ParameterSource

from stream_nnpc.settings import Settings

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def option(flag: str, *names: str, **attributes: Any) -> Decorator:
    """`click.option`, with the environment variable named after the flag."""
    variable = "STREAM_NNPC_" + _key(flag.split("/")[0]).upper()
    return click.option(flag, *names, envvar=variable, **{"show_default": True, **attributes})


def options_of(
    group: type[Any], argument: str, *, only: Collection[str] | None = None, make: Callable[..., Any] | None = None
) -> Decorator:
    """An option for each field of a dataclass that has a `help`. The command gets the instance as `argument`.

    A field's metadata may also give its `metavar` and a function to `parse` it. A ValueError
    from the dataclass is the user's mistake, and is reported as wrong usage.
    """
    chosen = [each for each in fields(group) if "help" in each.metadata and (only is None or each.name in only)]
    hints = get_type_hints(group)

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def build(*args: Any, **values: Any) -> Any:
            try:
                instance = (make or group)(**{each.name: values.pop(each.name) for each in chosen})
            except ValueError as error:
                raise click.UsageError(str(error)) from None
            return command(*args, **values, **{argument: instance})

        for each in reversed(chosen):
            _option_for(each, hints[each.name])(build)
        return build

    return decorate


def settings_not_given() -> frozenset[str]:
    """The fields of `Settings` that no flag, variable or config file has set."""
    source = click.get_current_context().get_parameter_source
    return frozenset(each.name for each in fields(Settings) if source(each.name) in (None, ParameterSource.DEFAULT))


def settings_to_resume(**values: Any) -> Settings:
    """For `Settings.resumed`. A hop or lags that are too long for the default length may fit a stored one."""
    if "segment_length" in settings_not_given():
        values["segment_length"] = "auto"
        return Settings(**values).provisional()
    return Settings(**values)


def config_option(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds `--config FILE.toml`."""
    return option(
        "--config",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        is_eager=True,
        expose_value=False,
        callback=_load_config,
        help="A TOML file of settings. Flags and STREAM_NNPC_* variables override it.",
    )(command)


def _key(flag: str) -> str:
    return flag.removeprefix("--").replace("-", "_")


def _option_for(each: Field[Any], hint: Any) -> Decorator:
    flag = "--" + each.name.replace("_", "-")
    attributes: dict[str, Any] = {"help": each.metadata["help"], "metavar": each.metadata.get("metavar")}
    attributes |= {"required": True} if each.default is MISSING else {"default": each.default}
    if parse := each.metadata.get("parse"):
        return option(flag, type=parse, **attributes)
    if get_origin(hint) in (Union, UnionType):
        (hint,) = (member for member in get_args(hint) if member is not NoneType)
    if get_origin(hint) is tuple:
        hint, attributes["multiple"] = get_args(hint)[0], True
    if hint is bool:
        return option(f"{flag}/--no-{flag[2:]}" if each.default else flag, is_flag=True, **attributes)
    if get_origin(hint) is Literal:
        hint = click.Choice(get_args(hint))
    elif hint is Path:
        hint = click.Path(path_type=Path)
    return option(flag, type=hint, **attributes)


def _options(command: click.Command) -> Iterator[tuple[str, click.Option]]:
    for parameter in command.params:
        if isinstance(parameter, click.Option) and parameter.envvar:
            yield _key(parameter.opts[0]), parameter


def _load_config(context: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path is None:
        return
    import tomllib

    raw = path.read_bytes()
    try:
        table = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except UnicodeDecodeError:
        raise click.UsageError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise click.UsageError(f"{path} is not valid TOML: {error}") from None
    mine = dict(_options(context.command))
    context.default_map = {}
    for spelled, value in table.items():
        if (target := mine.get(_key(spelled))) is not None:
            context.default_map[str(target.name)] = _as_typed(value, target)
        else:
            _require_known(context, path, spelled)


def _as_typed(value: Any, target: click.Option) -> Any:
    """The value as it would be typed after the flag, so that `hop = 2.5` is refused, not cut to 2."""
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    items = [str(item) for item in (value if isinstance(value, list) else [value])]
    return items if target.multiple else ",".join(items)


def _require_known(context: click.Context, path: Path, spelled: str) -> None:
    """One file may serve several commands, so a key is wrong only if no command has it."""
    from difflib import get_close_matches

    root = context.find_root().command
    commands = (
        [root.get_command(context, n) for n in root.list_commands(context)] if isinstance(root, click.Group) else []
    )
    known = {key for command in commands if command for key, _ in _options(command)}
    if _key(spelled) not in known:
        hint = "".join(f"; did you mean {match}?" for match in get_close_matches(_key(spelled), known, n=1))
        raise click.UsageError(f"{path}: there is no setting {spelled!r}{hint}")
