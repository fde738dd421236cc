"""Sphinx settings. The manual builds offline."""

from typing import Any

from sphinx_gallery.sorting import ExplicitOrder

import skl1proj

project = "skl1proj"
copyright = "The skl1proj developers"
release = skl1proj.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "py:obj"
smartquotes = False

autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
plot_formats = [("png", 150)]
plot_html_show_formats = plot_html_show_source_link = False
EXAMPLES = [
    "similar_images",
    "graph_embedding",
    "braycurtis_counts",
    "mixed_table",
    "clustering_with_outliers",
    "choosing_n_clusters",
    "kernel_models",
    "xi_knn",
    "preserved_pairs",
    "fast_projections",
    "linear_model",
    "tuning_size",
    "estimate_errors",
    "streams",
    "densities",
]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "download_all_examples": False,
    "within_subsection_order": ExplicitOrder(
        [*map("plot_{}.py".format, EXAMPLES), "*"]
    ),
    "write_computation_times": False,
    "abort_on_example_error": True,
}

html_theme = "pydata_sphinx_theme"
html_title = "skl1proj"
html_show_sourcelink = False
# Guides and examples leave out the right sidebar, so that their code fits.
html_theme_options = {
    "secondary_sidebar_items": {
        page: ["page-toc"]
        for page in ("quick_start", "api", "benchmarks", "generated/*")
    }
}
html_sidebars = {"index": [], "quick_start": [], "benchmarks": []}

# The docstrings of inherited methods link to these labels of scikit-learn's manual.
SKLEARN_LABELS = {"accuracy_score", "r2_score"}


def as_plain_text(app: Any, env: Any, link: Any, text: Any) -> Any:
    """Keep the text of such a link, and leave any other to be reported."""
    return text if link["reftarget"] in SKLEARN_LABELS else None


def setup(app: Any) -> None:
    """Register the handler above."""
    app.connect("missing-reference", as_plain_text)
