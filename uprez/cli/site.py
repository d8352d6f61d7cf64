from pathlib import Path

import click

from uprez.cli import options
from uprez_server.web.site import write_site

hls_js_option = click.option(
    "--hls-js",
    type=options.PATH,
    help="Your own hls.js, for other people's HLS: its folder, npm archive or hls.min.mjs.",
)


@click.command("site")
@click.argument("library", type=options.PATH)
@click.option("-o", "--output", metavar="FOLDER", type=options.PATH, help="Keep a copy of all that is public there.")
@hls_js_option
@click.option("--force", is_flag=True, help="Write everything anew, and set aside files that uprez did not write.")
@click.option("--url", metavar="ADDRESS", help="Where the site will be, which link previews need for their pictures.")
def command(library: Path, output: Path | None, hls_js: Path | None, force: bool, url: str | None) -> None:
    """Write the catalogue and each title's page as static files, so that any web server can serve the library.

    They go into LIBRARY, or with -o into a folder that is safe to upload. Later changes to the library renew them.
    """
    catalogue, *pages = write_site(library, output, hls_js=hls_js, force=force, url=url)
    print(f"{catalogue}: the catalogue, and {len(pages)} more {'page' if len(pages) == 1 else 'pages'}")
