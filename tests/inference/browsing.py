"""Open a report in Chromium."""

from contextlib import contextmanager


@contextmanager
def open_report(browser, result, folder, width=1280):
    """Yield the page, and fail on any console message, script error, failed plot or request for another file."""
    result.save(folder / "result")
    address = (folder / "result" / "report.html").as_uri()
    page, faults = browser.new_page(viewport={"width": width, "height": 720}), []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: request.url == address or faults.append(request.url))
    page.goto(address)
    assert faults == []
    assert page.locator("figure .failure").count() == 0
    yield page
    page.close()
    assert faults == []
