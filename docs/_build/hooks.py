"""MkDocs hooks. The pages link to files beside `docs`, so the site has the repository's layout."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
_PUBLISHED = (
    "README.md",
    "CONTRIBUTING.md",
    "docs/*.*",
    "examples/**/*.*",
    "deploy/**/*.*",
    "proto/**/*.proto",
)


def on_files(_: Files, config: MkDocsConfig) -> Files:
    paths = {path for pattern in _PUBLISHED for path in ROOT.glob(pattern)}
    names = sorted(p.relative_to(ROOT).as_posix() for p in paths if "__pycache__" not in p.parts)
    files = Files([File(name, str(ROOT), config.site_dir, False) for name in names])
    files.add_files_from_theme(config.theme.get_env(), config)
    return files
