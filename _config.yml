title: Deblurring in half precision
author: the kronlab contributors
copyright: "2026"
logo: book/_static/logo.svg

only_build_toc_files: true
exclude_patterns: [".*", "*.egg-info", benchmarks, build, course, dist, kronlab, output, tests, tools]

# The pages show the stored outputs, which nbval checks and `make refresh` renews.
execute:
  execute_notebooks: "off"

html:
  favicon: book/_static/logo.svg
  use_repository_button: false

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.autosummary
    - sphinx.ext.napoleon
    - sphinx.ext.viewcode
    - sphinx-mathjax-offline
  local_extensions:
    tools.extensions.api_signatures: .
    tools.extensions.plain_markdown: .
    tools.extensions.cross_references: .
    tools.extensions.site: .
  recursive_update: true
  config:
    html_static_path: [book/_static]
    templates_path: [book/_templates]
    html_sidebars:
      "**": [navbar-logo.html, search-button-field.html, downloads.html, sbt-sidebar-nav.html]
    html_css_files: [book.css]
    html_js_files: [book.js, search.js]
    html_context:
      default_mode: auto  # without it, the theme logs an error on a first visit
    html_theme_options:
      navbar_persistent: []
      logo:
        text: Deblurring in half precision
    myst_heading_anchors: 3
    nb_render_markdown_format: myst
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    autodoc_typehints: none
    autodoc_member_order: bysource
    toc_object_entries_show_parents: hide
    autosummary_generate: false
    # These keep "a, b : type" as one entry.
    napoleon_custom_sections: [[Parameters, params_style], [Attributes, params_style]]
    napoleon_use_rtype: false
    default_role: code
    smartquotes: false  # option values and command-line flags must survive copying
