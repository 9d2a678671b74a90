"""`iecbat serve` serves the wall page."""

import os
import secrets
import socket
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.journal import FILE_NAME


def command(
    evidence: Annotated[list[Path], typer.Argument(help="One evidence folder, or several.")],
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8765,
    private: Annotated[
        bool, typer.Option("--private", help="Need the token for reading, even on loopback.")
    ] = False,
) -> None:
    """Serve the page for the laboratory's wall: samples, plots, prompts and a stop button."""
    try:
        from waitress.server import create_server

        from pytest_iecbat.web.app import MOST_REQUEST_BYTES, create_app
        from pytest_iecbat.web.guard import is_loopback
    except ModuleNotFoundError as error:
        raise IecbatError(
            f"the page needs {error.name}. Install pytest-iecbat with its extra 'web'."
        ) from None
    token = os.environ.get("IECBAT_TOKEN") or secrets.token_urlsafe(16)
    app = create_app(evidence, token, private=private or not is_loopback(host))
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise IecbatError(
            f"cannot listen on {host}, port {port}: {error.strerror}. Give another --host or --port."
        ) from None
    with listener:
        server = create_server(
            app, sockets=[listener], max_request_body_size=MOST_REQUEST_BYTES, threads=8
        )
        name = socket.gethostname() if host in ("0.0.0.0", "::") else host
        url = f"http://{f'[{name}]' if ':' in name else name}:{listener.getsockname()[1]}"
        if os.environ.get("IECBAT_TOKEN"):
            print(f"Open {url}/unlock and enter the token from IECBAT_TOKEN.", flush=True)
        else:
            print(f"Open {url}/unlock?token={quote(token)}", flush=True)
        for folder in evidence:
            if not (folder / FILE_NAME).exists():
                print(f"{folder}: no run has begun there. The page waits for one.", flush=True)
        if not is_loopback(host):
            print("This is plain HTTP: use it on a network that you trust.", flush=True)
        server.run()
