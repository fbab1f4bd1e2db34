"""Firefox without a window, for the page's tests and its picture."""

import os
import shutil
from pathlib import Path

from selenium import webdriver


def firefox(downloads):
    if not (shutil.which("firefox") and shutil.which("geckodriver")):
        raise RuntimeError("This needs firefox and geckodriver on the PATH.")
    options = webdriver.FirefoxOptions()
    for argument in "-headless", "--width=1500", "--height=1100":
        options.add_argument(argument)
    # conda-forge's command is a script. geckodriver wants the program, and that its libraries.
    folder, environment = Path(shutil.which("firefox")).parent, dict(os.environ)
    if (program := folder / "FirefoxApp" / "firefox").exists():
        options.binary_location = str(program)
        environment["LD_LIBRARY_PATH"] = str(folder.parent / "lib")
    preferences = {
        "network.dns.disabled": True,  # so that it reaches no host by its name
        "network.proxy.type": 0,
        "browser.download.folderList": 2,
        "browser.download.dir": str(downloads),
        "browser.download.alwaysOpenPanel": False,
    }
    for name, value in preferences.items():
        options.set_preference(name, value)
    service = webdriver.FirefoxService(shutil.which("geckodriver"), env=environment)
    return webdriver.Firefox(options, service)
