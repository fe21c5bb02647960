"""Help that names what a user types, where Typer would name Python's types."""

from typing import Any

from typer.core import TyperGroup


class Commands(TyperGroup):
    """No flag is shown as if it took a `<bool>`, and nothing as a `<str>`."""

    def get_params(self, ctx: Any) -> Any:
        return _without_types(super().get_params(ctx), ctx)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if command := super().get_command(ctx, cmd_name):
            _without_types(command.get_params(ctx), ctx)
        return command


def _without_types(parameters: list[Any], ctx: Any) -> list[Any]:
    for each in parameters:
        if each.param_type_name == "argument":
            each.display_type_rich = lambda ctx: None
        elif each.is_flag:
            each.metavar = ""
        elif hasattr(each, "display_type_rich") and each.display_type_rich(ctx) == "<str>":
            each.metavar = "NAME"
    return parameters
