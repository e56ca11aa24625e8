"""Short ways to drive the dashboard."""

import csv
from urllib.parse import quote


def visit(page, server, *path, query=""):
    page.goto(f"{server.url}/#/{'/'.join(quote(part, safe='') for part in path)}{query}")


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def confirm(page, name):
    dialog = page.get_by_role("dialog").filter(has=button(page, name))
    button(dialog, name).click()
    dialog.wait_for(state="detached")


def download(page, name):
    with page.expect_download() as started:
        button(page, name).click()
    return started.value.path().read_text(encoding="utf-8-sig")


def download_rows(page, name):
    return list(csv.DictReader(download(page, name).splitlines()))


def choose_file(page, name, text):
    page.get_by_label("Drop a file").set_input_files({"name": name, "mimeType": "text/csv", "buffer": text.encode()})


def painted(canvas, colour):
    """The first and last column of a canvas, as shares of its width, that hold this colour of the theme."""
    return canvas.evaluate(
        """async (canvas, name) => {
            const [r, g, b] = (await import("./static/charts/plot.js")).colour(name).match(/\\d+/g).map(Number);
            await new Promise(requestAnimationFrame);
            const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
            copy.drawImage(canvas, 0, 0);
            const { data, width } = copy.getImageData(0, 0, canvas.width, canvas.height);
            const columns = new Set();
            for (let i = 0; i < data.length; i += 4) {
                const distance = Math.hypot(data[i] - r, data[i + 1] - g, data[i + 2] - b);
                if (data[i + 3] > 150 && distance < 12) columns.add(((i / 4) % width) / width);
            }
            return columns.size ? [Math.min(...columns), Math.max(...columns)] : null;
        }""",
        colour,
    )
