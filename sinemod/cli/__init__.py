"""The `sinemod` command.

Each subcommand is the `command` of the module of its name, and its docstring is its `--help`. All
of those modules are imported here, so they import the heavy layers only when they run: that keeps
`--help` quick.
"""

from importlib import import_module

import click

from sinemod.cli import common, process
from sinemod.errors import RecipeError, unknown

_WORKING = ("open", "run", "inspect", "compare", "view", "repeat", "demo")
_EXPLAINING = ("recipes", "stages", "check", "graph", "schema", "measure", "plan", "plot")


class _Commands(click.Group):
    """The subcommands, among which a recipe's name stands for `run` with that recipe."""

    def invoke(self, ctx: click.Context) -> None:
        """Run a subcommand. An error becomes one line and an exit code."""
        try:
            super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise  # click handles these itself
        except Exception as error:
            common.print_error(error)
            code = common.BAD_USAGE if isinstance(error, RecipeError) else common.FAILED
            raise SystemExit(code) from None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """Find the subcommand that the first argument names, which is `run` for a recipe."""
        is_command_or_option = args[0] in self.commands or args[0].startswith("-")
        is_completing = ctx.resilient_parsing
        if not is_command_or_option and not is_completing:
            self._check_recipe(ctx, args)
            args = ["run", *args]
        return super().resolve_command(ctx, args)

    def _check_recipe(self, ctx: click.Context, args: list[str]) -> None:
        """Fail if the first argument cannot be a recipe: installed, a file, or a `--plugin`'s."""
        from sinemod.host.plugins.registry import Registry

        name = args[0]
        installed = Registry(warn=lambda _: None).recipes
        is_file = name.endswith((".yaml", ".yml"))
        has_plugin = any(argument.startswith("--plugin") for argument in args)
        if not (name in installed or is_file or has_plugin):
            ctx.fail(unknown("command or recipe", name, [*self.commands, *installed]))


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="sinemod", prog_name="sinemod")
@common.debug_option
def main() -> None:
    """Restore, remix, separate and transcribe recordings, as partials plus a residual.

    A recipe's name is a command too: `sinemod restore tape.wav`.
    """
    process.tune()


for name in (*_WORKING, *_EXPLAINING):
    module = import_module(f"sinemod.cli.{name}")
    main.add_command(common.debug_option(module.command))
