"""Working the gallery's two pages as a person would."""

from pathlib import Path

from playwright.sync_api import Page, expect

from harness import ROOT, Daemon

EXAMPLES = ROOT / "examples"
MQTT_JS = EXAMPLES / "node_modules/mqtt/dist/mqtt.min.js"


def open_from_disk(page: Page, app: str, examples: Path = EXAMPLES) -> Page:
    # Without it the page would turn to the CDN.
    assert MQTT_JS.exists(), "run `npm ci` in examples/"
    page.goto((examples / app / "index.html").as_uri())
    return page


def connect(page: Page, node: Daemon, token: str = "", link: str = "Connected") -> Page:
    page.get_by_label("Node address").fill(node.url)
    page.get_by_label("Token").fill(token)
    press(page, "Connect")
    expect_link(page, link)
    return page


def expect_link(page: Page, words: str) -> None:
    expect(page.locator("#link")).to_have_text(words)


def press(page: Page, button: str) -> None:
    page.get_by_role("button", name=button, exact=True).click()


def write_letter(page: Page, to: str, subject: str, body: str) -> None:
    press(page, "New letter")
    page.get_by_label("To", exact=True).fill(to)
    page.get_by_label("Subject").fill(subject)
    page.get_by_label("Letter", exact=True).fill(body)
    press(page, "Send")
    expect(page.locator("#peer")).to_have_text(to.upper())


def send_file(page: Page, to: str, name: str, mime: str, content: bytes) -> None:
    page.locator("[name=file]").set_input_files({"name": name, "mimeType": mime, "buffer": content})
    page.get_by_label("To", exact=True).fill(to)
    press(page, "Send")
