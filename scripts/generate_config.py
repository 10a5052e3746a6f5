"""Write config.yaml and docs/config.md from the definition of the settings."""

from triadspec.config.reference import default_config_text, reference_page
from triadspec.pipeline.template import project_template
from triadspec.storage import write_text

write_text(project_template() / "config.yaml", default_config_text())
write_text(project_template() / "docs/config.md", reference_page())
