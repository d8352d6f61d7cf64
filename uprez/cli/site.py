from pathlib import Path

import click

from uprez.cli import options
from uprez_server.web.site import write_site

hls_js_option = click.option(
    "--hls-js",
    type=options.PATH,
    help="Your own hls.js, for other people's HLS: its folder, npm archive or hls.light.min.mjs.",
)


@click.command("site")
@click.argument("library", type=options.PATH)
@hls_js_option
@click.option("--force", is_flag=True, help="Set aside an index.html that uprez did not write.")
@click.option("--url", metavar="ADDRESS", help="Where the site will be, which link previews need for their pictures.")
def command(library: Path, hls_js: Path | None, force: bool, url: str | None) -> None:
    """Write the catalogue, each title's page and their assets into LIBRARY, so that any web server can serve it."""
    catalogue, *pages = write_site(library, hls_js=hls_js, force=force, url=url)
    print(f"{catalogue}: the catalogue, and {len(pages)} more {'page' if len(pages) == 1 else 'pages'}")
