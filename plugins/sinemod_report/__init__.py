"""Pictures, and the HTML report."""

from sinemod import RunView, Stage, Writer, hookimpl
from sinemod_report.picture import Picture, picture, write_picture


@hookimpl
def sinemod_stages() -> list[Stage]:
    return [picture]


@hookimpl
def sinemod_writers() -> list[Writer]:
    return [Writer(Picture, "png", write_picture)]


@hookimpl
def sinemod_report(run: RunView) -> str:
    from sinemod_report.page import render  # matplotlib is slow to import

    return render(run)
