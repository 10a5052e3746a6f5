"""Write the config files, the keywords' types and the table of options from the settings."""

from triadspec.config.reference import default_config_text
from triadspec.pipeline.template import project_template
from triadspec.season.reference import keywords_text, options_page, season_config_text
from triadspec.storage import write_text

GENERATED = {
    "config.yaml": default_config_text,
    "docs/options.md": options_page,
    "src/triadspec/keywords.py": keywords_text,
    "workflow/season/config.yaml": season_config_text,
}

if __name__ == "__main__":
    for name, text in GENERATED.items():
        write_text(project_template() / name, text())
