import json
import re

from playwright.sync_api import expect

from tests.support.pages import button, choose_file, download, download_rows, painted, visit
from tests.support.series import levels, noise, send

_DROP = """text => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], "dropped.csv"));
    document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def table(**columns):
    return "\n".join(",".join(map(str, row)) for row in [columns, *zip(*columns.values(), strict=True)])


def test_a_dropped_file_is_segmented(page, server):
    visit(page, server, "analyse")
    expect(button(page, "Find segments")).to_be_disabled()
    page.evaluate(_DROP, table(other=levels(0, 20, length=150), level=levels(0, 20, 5, length=100)))
    page.get_by_role("checkbox", name="other").uncheck()
    expect(page.locator(".timeline h3")).to_have_text(["level"])
    button(page, "Find segments").click()

    expect(page.get_by_text("3 segments, 2 changes")).to_be_visible()
    assert painted(page.locator(".timeline canvas"), "trial")
    assert json.loads(download(page, "JSON"))["change_points"] == [100, 200]
    assert [round(float(row["level_mean"])) for row in download_rows(page, "CSV")] == [0, 20, 5]

    page.locator(".curve .u-over").click(position={"x": 2, "y": 50})
    expect(page.get_by_text("No change found")).to_be_visible()
    expect(page.get_by_role("textbox", name="Segments", exact=True)).to_have_value("1")
    page.reload()
    expect(page.get_by_text("No change found")).to_be_visible()


def test_a_running_analysis_shows_progress_and_can_be_cancelled(page, server, api):
    visit(page, server, "analyse", "consistency")
    choose_file(page, "long.csv", table(value=noise(20_000)))
    page.get_by_label("Batch size").fill("10000")
    page.get_by_text("More options").click()
    page.get_by_label("Method").select_option("permutation")
    page.get_by_label("Resamples").fill("10000000")
    with page.expect_response(re.compile("analyses/consistency")) as started:
        button(page, "Run the test").click()
    expect(page.get_by_role("progressbar")).to_have_attribute("value", re.compile(r"\d"))
    with page.expect_response(lambda response: response.request.method == "DELETE"):
        button(page, "Cancel").click()
    expect(page.get_by_role("progressbar")).to_have_count(0)
    assert api.get(f"/v1/analyses/{started.value.json()['id']}").status_code == 404


def test_an_ambiguous_file_leads_to_the_option_that_settles_it(page, server):
    visit(page, server, "analyse")
    choose_file(page, "dates.csv", "day,value\n01/02/2024,1\n02/03/2024,2\n05/04/2024,4\n")
    expect(page.locator("form").get_by_role("alert")).to_contain_text("date_order")
    expect(page.get_by_label("Date order")).to_be_focused()
    page.get_by_label("Date order").select_option("dmy")
    page.locator(".timeline").hover(position={"x": 60, "y": 60})
    expect(page.locator(".tip")).to_contain_text("1 Feb 2024")


def test_the_multinomial_test(page, server):
    visit(page, server, "analyse", "multinomial")
    choose_file(page, "counts.csv", table(passed=[80, 78] * 5 + [30, 33] * 5, failed=[20, 23] * 5 + [70, 68] * 5))
    button(page, "Run the test").click()
    expect(page.get_by_text("1 change in the shares")).to_be_visible()
    assert [(row["start"], row["passed"]) for row in download_rows(page, "CSV")] == [("0", "790"), ("10", "315")]


def test_the_consistency_test_takes_two_files_or_a_stream(page, server, api):
    visit(page, server, "analyse", "consistency")
    choose_file(page, "reference.csv", table(value=noise(500)))
    batch = {"name": "batch.csv", "mimeType": "text/csv", "buffer": table(value=noise(60, seed=1) + 2).encode()}
    page.get_by_label("Or a file with the batch").set_input_files(batch)
    button(page, "Run the test").click()
    expect(page.get_by_text("The batch is not consistent")).to_be_visible()

    send(api, "steady", noise(280).tolist() * 2)
    visit(page, server, "analyse", "consistency", query="?stream=steady")
    expect(page.get_by_role("heading", name="steady")).to_be_visible()
    page.get_by_label("Batch size").fill("280")
    button(page, "Run the test").click()
    expect(page.get_by_text("The batch is consistent")).to_be_visible()
