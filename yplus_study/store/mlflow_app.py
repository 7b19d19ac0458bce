"""The application that ``yplus ui`` has MLflow's server run: its own, with one more page.

MLflow shows a shared view only until the next reload, and then the view that the browser has saved.
So our page saves the shared view in the browser, and goes on to the table of runs.
"""

from typing import Any

_PAGE = """<!DOCTYPE html><title>yplus</title><script type="module">
try {
  const number = location.hash.match(/experiments.([0-9]+)/)[1];
  const answer = await fetch(`ajax-api/2.0/mlflow/experiments/get?experiment_id=${number}`);
  const {tags} = (await answer.json()).experiment;
  const {value} = tags.find(({key}) => key === "mlflow.sharedViewState.yplus");
  localStorage[`MLflowLocalStorage-1.1-ExperimentPage-["${number}"]-ReactComponentState`] = value;
} finally {
  location.replace(`./${location.hash}`);
}
</script>"""


def create_app() -> Any:
    """Return the application. ``pyproject.toml`` makes this known to MLflow."""
    from mlflow.server import app, fastapi_app  # Only the server's own process needs these.

    app.add_url_rule("/yplus", "yplus", lambda: _PAGE)
    return fastapi_app.app
