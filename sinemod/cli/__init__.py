"""The `sinemod` command. Commands import the host only when they run, so that `--help` is quick."""

from importlib import import_module

import click

from sinemod.cli import common, process
from sinemod.errors import RecipeError, unknown

_WORKING = ("open", "run", "inspect", "compare", "view", "repeat", "demo")
_EXPLAINING = ("recipes", "stages", "check", "graph", "schema", "measure", "plan", "plot")


class _Commands(click.Group):
    """A recipe's name stands for `run` with that recipe. An error becomes one line and an exit code."""

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except Exception as error:
            common.report(error)
            raise SystemExit(
                common.BAD_USAGE if isinstance(error, RecipeError) else common.FAILED
            ) from None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if (
            args[0] not in self.commands
            and not args[0].startswith("-")
            and not ctx.resilient_parsing
        ):
            from sinemod.host.plugins.registry import Registry

            recipes = Registry(warn=lambda _: None).recipes
            may_be_elsewhere = args[0].endswith((".yaml", ".yml")) or any(
                a.startswith("--plugin") for a in args
            )
            if args[0] not in recipes and not may_be_elsewhere:
                ctx.fail(unknown("command or recipe", args[0], [*self.commands, *recipes]))
            args = ["run", *args]
        return super().resolve_command(ctx, args)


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
    main.add_command(common.debug_option(import_module(f"sinemod.cli.{name}").command))
