"""Open a report in Chromium."""

from contextlib import contextmanager


@contextmanager
def open_report(browser, result, folder):
    """Yield the page, and fail on any console message, script error, broken image or request for another file."""
    result.save(folder / "result")
    address = (folder / "result" / "report.html").as_uri()
    page, faults = browser.new_page(), []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: request.url == address or faults.append(request.url))
    page.goto(address)
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    assert page.locator("figure .failure").count() == 0
    yield page
    page.close()
    assert faults == []
