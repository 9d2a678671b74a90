"""Builds the Flask application, with pages to show status, answer prompts and stop a run."""

from collections.abc import Sequence
from pathlib import Path

from flask import (
    Flask,
    Response,
    abort,
    current_app,
    flash,
    redirect,
    render_template,
    request,
    url_for,
)
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from pytest_iecbat.diagnostics import describe
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.attachments import MOST_BYTES
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators.prompt_groups import deliver, find_group, request_stop
from pytest_iecbat.operators.status import SampleStatus, Status
from pytest_iecbat.procedure.answers import AnswerError
from pytest_iecbat.report import status_text
from pytest_iecbat.report.findings import SIMULATED
from pytest_iecbat.web.folders import Folder
from pytest_iecbat.web.forms import answers_in
from pytest_iecbat.web.guard import WRONG_TOKEN, Guard, require_token

MOST_REQUEST_BYTES = MOST_BYTES + 1_000_000


def create_app(paths: Sequence[Path], token: str, *, private: bool) -> Flask:
    """Create the application for the evidence folders in `paths`.

    A user must enter `token` to change anything and, if `private` is true, also to read.
    """
    app = Flask(__name__)
    app.config.update(MAX_CONTENT_LENGTH=MOST_REQUEST_BYTES, MAX_FORM_PARTS=20_000)
    app.jinja_options = {"trim_blocks": True, "lstrip_blocks": True}
    app.jinja_env.globals.update(
        status_text=status_text, SIMULATED=SIMULATED, MOST_BYTES=MOST_BYTES
    )
    Guard(app, token, private)
    pages = _Pages([Folder(path) for path in paths])
    app.add_url_rule("/", view_func=pages.wall)
    app.add_url_rule("/<int:n>/sample", view_func=pages.sample)
    app.add_url_rule("/<int:n>/plot.svg", view_func=pages.plot)
    app.add_url_rule("/<int:n>/timeline.svg", view_func=pages.timeline)
    app.add_url_rule("/<int:n>/prompt/<name>", view_func=pages.prompt, methods=["GET", "POST"])
    app.add_url_rule("/<int:n>/stop", view_func=pages.stop, methods=["GET", "POST"])
    for kind in (HTTPException, IecbatError):
        app.register_error_handler(kind, _explain)
    return app


class _Pages:
    """The view functions. Their argument `n` is the index of an evidence folder."""

    def __init__(self, folders: list[Folder]):
        self._folders = folders

    def wall(self) -> ResponseReturnValue:
        """Show every campaign. If a folder cannot be read, the other folders are still shown."""
        campaigns: list[Status | str] = []
        for folder in self._folders:
            try:
                campaigns.append(folder.status())
            except IecbatError as error:
                campaigns.append(str(error))
            except Exception as error:
                current_app.logger.exception("%s cannot be read.", folder.path)
                campaigns.append(f"{folder.path}: cannot be read: {describe(error)}.")
        return render_template("wall.html", campaigns=campaigns)

    def sample(self, n: int) -> ResponseReturnValue:
        status, sample = self._sample(n)
        return render_template("sample.html", n=n, status=status, sample=sample)

    def plot(self, n: int) -> ResponseReturnValue:
        status, sample = self._sample(n)
        return Response(self._folder(n).plot(sample, status.simulated), mimetype="image/svg+xml")

    def timeline(self, n: int) -> ResponseReturnValue:
        return Response(self._folder(n).timeline(), mimetype="image/svg+xml")

    def prompt(self, n: int, name: str) -> ResponseReturnValue:
        require_token()
        folder, problem = self._folder(n), ""
        with Journal(folder.path) as journal:
            group = find_group(journal, name)
            if request.method == "POST":
                try:
                    flash(deliver(journal, answers_in(group, request.form, request.files)))
                    return redirect(url_for("wall"), 303)
                except AnswerError as error:
                    problem = str(error)
        page = render_template("prompt.html", status=folder.status(), group=group, problem=problem)
        return page, 422 if problem else 200

    def stop(self, n: int) -> ResponseReturnValue:
        require_token()
        folder = self._folder(n)
        if request.method != "POST":
            return render_template("stop.html", status=folder.status())
        request_stop(folder.path, request.form.get("by", ""), request.form.get("reason", ""))
        flash("The run has been asked to stop. Watch that it does.")
        return redirect(url_for("wall"), 303)

    def _folder(self, n: int) -> Folder:
        return self._folders[n] if n < len(self._folders) else abort(404)

    def _sample(self, n: int) -> tuple[Status, SampleStatus]:
        status = self._folder(n).status()
        found = [each for each in status.samples if each.sample == request.args.get("id")]
        return status, found[0] if found else abort(404)


def _explain(error: Exception) -> ResponseReturnValue:
    if not isinstance(error, HTTPException):
        return render_template("problem.html", text=str(error)), 409
    if error.code == 401:
        return render_template("unlock.html", refused=error.description == WRONG_TOKEN), 401
    too_large = f"The files of one answer may come to {MOST_BYTES / 1e6:g} MB at most."
    text = too_large if error.code == 413 else error.description
    return render_template("problem.html", text=text), error.code or 500
