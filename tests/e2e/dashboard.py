"""Working the dashboard as an operator would."""

from playwright.sync_api import Locator, Page, expect

from browser import Browsers, log_in
from harness import Daemon

PAGES = ["/", "/Messages", "/Topology", "/Diagnostics", "/Tokens", "/Settings"]
PHONE = {"width": 360, "height": 740}


def open_dashboard(browsers: Browsers, node: Daemon, path: str = "/", **options: object) -> Page:
    page = browsers.new_page(**options)
    log_in(page, node)
    page.goto(node.url + path)
    return page


def press(within: Page | Locator, button: str) -> None:
    within.get_by_role("button", name=button, exact=True).first.click()


def dialog(page: Page) -> Locator:
    return page.locator("dialog[open]")


def fill_in(page: Page, opener: str, closer: str, fields: dict[str, str]) -> None:
    """Open a dialog, fill it in by its labels, and see it accepted."""
    press(page, opener)
    for label, value in fields.items():
        field = dialog(page).get_by_label(label).locator("visible=true").first
        if field.evaluate("field => field.localName") == "select":
            field.select_option(label=value)
        else:
            field.fill(value)
    press(dialog(page), closer)
    expect(dialog(page)).to_have_count(0)


def login_cookie(node: Daemon) -> dict[str, str]:
    """The header of a browser that has logged in."""
    reply = node.http("GET", node.admin("POST", "/Login/link", {})["path"])
    return {"Cookie": reply.headers["Set-Cookie"].split(";")[0]}
