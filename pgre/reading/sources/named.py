"""The paper's three data sets, by name."""

import os
from pathlib import Path

from pgre.errors import PgreError

_COMMIT = "592d876b8fe0c694c2a86f42660aa80f1952a867"
BASE_URL = f"https://raw.githubusercontent.com/ffffkgh/PGRE/{_COMMIT}/data"
REMOTE_FOLDERS = {"icews18-500": "ICEWS18", "gdelt-500": "GDELT", "wiki-500": "WIKI"}
CHECKSUMS = {
    "icews18-500": {
        "entity2id.txt": "7d247def04f9e0a70b986da665fce498ef2057779842dd83af1df3df5c5e6d74",
        "entity_map.txt": "bd07e7cd8954882abb3b0e5ab204795ebcedc71dcdd94d4ed2492fdc0113d7a2",
        "relation2id.txt": "6099be14a4bb517019146818704858af040843df4caa77b816552223330dcb49",
        "relation_map.txt": "716ac68c4780471922e24df3b2088eee55d861ebef6927935906f7b36b2cb938",
        "train_sliced.txt": "8bced1c1025e4a79765071cd4aa8f3d4b9e254b52ae43aefad3510f6e912dd2a",
        "valid_sliced.txt": "3291c14957eaa2013e4119e141d5ba37a34015281e73d48bed30a86b58dfcfde",
        "test_sliced.txt": "48034a2107aae9d06e8ec91da6a3453ce1c457af576a2825f58e1caefa0c27c5",
    },
    "gdelt-500": {
        "entity2id.txt": "e66a862431ced658585d66b9df88fd4daba61f1321185d4e6e92d88689108984",
        "entity_map.txt": "aaa22da4bb31a17ccc2c919024a554c11c34b351a9c21110660394744d7859bc",
        "relation2id.txt": "0fdc8e6edea4868deb646b17e4b3e9682b2e28f6bf8c64bc0483cc2dcc2d70d1",
        "relation_map.txt": "19b680d6c51232b9f94c6f651cde91fa430242eb4920301d9cc013a9f96582d5",
        "train_sliced.txt": "3b71475a2fd7b68f9ee58db964a33574ba5a63336a9d874ffce60fa23a8eb4d0",
        "valid_sliced.txt": "5a6adf309c9744a99cc035b198bf685ae8546738dfb001d0d096abad6fa9f3c3",
        "test_sliced.txt": "eb15aa3805f87bd734ef150d50fa1406aee6461e540f202568e3f850b01d1b6a",
    },
    "wiki-500": {
        "entity2id.txt": "307628d198b9369b650d46bb88980b38ed0957a9e8148227c94907f9b2804f01",
        "entity_map.txt": "bd5cc9384708662c61a72145c3042541a153291a003960f05a895b92422f389a",
        "relation2id.txt": "50e6d3c632dde882c8a84aece1eda1f640f4a79a184033eb0941c10dad90e517",
        "relation_map.txt": "f6b0f7d2dde309ad518b29df836cf89ce0d9168bbd2cf00de45415010c212ec8",
        "train_sliced.txt": "739cf07f307466bb2891aa771daf29e1875c3c67b14dc62f5dee261ee198fc36",
        "valid_sliced.txt": "cd26b342e3fdc865c9a55180e454622c5d8a7c87c309b7b59aa3df7996e94b3a",
        "test_sliced.txt": "e2598c62db2881f647bf3529417a5911046c079250bac783fa0ecff7b20c84f2",
    },
}


def named_folder(name: str) -> Path | None:
    """Find a data set in ``PGRE_DATA``, else download it. None if the name is not a set's."""
    root = os.environ.get("PGRE_DATA")
    if root and name == Path(name).name and os.path.isdir(Path(root, name).expanduser()):  # noqa: PTH112
        return Path(root, name).expanduser()
    if name not in CHECKSUMS:
        return None
    if root:
        raise PgreError(
            f"PGRE_DATA is {root!r}, which has no folder {name}. "
            "Put the set there, or unset PGRE_DATA to download it."
        )
    return _download(name)


def _download(name: str) -> Path:
    import pooch  # slow to import, and seldom needed

    folder = Path(pooch.os_cache("pgre")) / _COMMIT[:12] / name
    for file, checksum in CHECKSUMS[name].items():
        url = f"{BASE_URL}/{REMOTE_FOLDERS[name]}/{file}"
        try:
            pooch.retrieve(url, f"sha256:{checksum}", file, folder)
        except (OSError, ValueError) as error:
            cause = str(error) if isinstance(error, OSError) else "it does not match its checksum"
            raise PgreError(
                f"Cannot download {url}: {cause}. Try again, or put the set's files in a folder "
                f"called {name} and set PGRE_DATA to the folder above it."
            ) from None
    return folder
