"""The built manual, opened from a folder."""

import dataclasses
import importlib
import inspect
import re
import shutil
import subprocess
import sys

import pytest
import surface
from helpers import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("zensical")
    folder = tmp_path_factory.mktemp("manual")
    for name in ["docs", "scripts", *{package.split(".")[0] for package in surface.PACKAGES}]:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "mkdocs.yml", folder)
    subprocess.run([sys.executable, "-m", "zensical", "build", "--strict"], cwd=folder, check=True)
    return folder / "site"


def test_the_site(site, browser):
    """In one test, as building it takes a while."""
    pages = {page: page.read_text(encoding="utf-8") for page in site.rglob("*.html")}
    for page, html in pages.items():
        shown = re.sub(r"<script.*?</script>|<code.*?</code>", "", html, flags=re.DOTALL)
        assert not re.search(r"<blockquote>|\$`|\$<|\\[a-z]{3}|&gt;&gt;&gt;", shown), page
        assert not re.search(r"""(src|<link[^>]*href)=["']?https?:""", html), page
    check_the_reference("".join(html for page, html in pages.items() if "reference" in page.parts))

    browser.get((site / "model.html").as_uri())
    formulas = browser.find_elements("css selector", ".formula math")
    assert len(formulas) >= 8 and all(formula.size["height"] > 10 for formula in formulas)
    check_the_search(browser)


def check_the_reference(html):
    for package in surface.PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            if f"{package}.{name}" in surface.PACKAGES:
                continue
            assert f'id="{package}.{name}"' in html
            value = getattr(module, name)
            if inspect.isclass(value) and not issubclass(value, Exception):
                entry = html.split(f'id="{package}.{name}"')[1].split("doc-contents")[0]
                words = re.findall(r"\w+", re.sub("<[^>]*>", "", entry))
                fields = getattr(value, "__dataclass_fields__", None)
                arguments = [f.name for f in dataclasses.fields(value)] if fields else None
                assert set(arguments or inspect.signature(value).parameters) <= set(words), name


def check_the_search(browser):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.wait import WebDriverWait

    links = """return [...document.querySelectorAll("body > *")]
        .flatMap((host) => [...(host.shadowRoot?.querySelectorAll("a") ?? [])])
        .map((link) => link.href)"""
    browser.set_window_size(1300, 900)
    browser.find_element("css selector", ".md-search__button").click()
    ActionChains(browser).pause(1).send_keys("bid price").perform()
    WebDriverWait(browser, 20).until(
        lambda _: "policies.html#bid-price" in "".join(browser.execute_script(links)[:1])
    )
