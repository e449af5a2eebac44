"""Wait for `serve` to print its address into a log, then fetch the page, all that it links to, and some data."""

import re
import sys
import time
from pathlib import Path
from urllib.parse import urljoin
from urllib.request import ProxyHandler, build_opener

deadline = time.monotonic() + 120
while not (address := re.search(r"http://127\.0\.0\.1:\d+/", Path(sys.argv[1]).read_text())):
    if time.monotonic() > deadline:
        sys.exit("serve printed no address")
    time.sleep(0.2)


def fetch(path):
    with build_opener(ProxyHandler({})).open(urljoin(address[0], path), timeout=120) as response:
        return response.read().decode()


links = re.findall(r'(?:src|href)="([\w./-]+\.(?:js|css))"', fetch("/"))
assert links, "the page links to no script"
assert all(map(fetch, links))
assert "sensor_1" in fetch("/info")
assert len(fetch("/read?columns=sensor_1&every=1h&format=csv").splitlines()) > 10
print(f"served the page, {len(links)} of its files, /info and /read")
