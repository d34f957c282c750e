# Checks the chapters, and pushes the public share to the repository that GitHub Pages serves.
# book/reference/maintaining.md says which variable and secrets to set.
name: Publish the book

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: pages
  cancel-in-progress: false

jobs:
  publish:
    if: vars.KRONLAB_PUBLIC != ''
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      KRONLAB_PUBLIC: ${{ vars.KRONLAB_PUBLIC }}
      KRONLAB_SITE_URL: ${{ vars.KRONLAB_SITE_URL }}
    steps:
      - name: Refuse if the source is public
        if: ${{ !github.event.repository.private }}
        run: |
          echo "::error::This repository is public, and shows the homework's solutions. Make it private."
          exit 1
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: make nbval
      # The runner comes with Chrome, which prints the PDF.
      - run: make pdf course
        env:
          KRONLAB_PROJECT_SECRET: ${{ secrets.KRONLAB_PROJECT_SECRET }}
      - name: Check the share, and push it
        run: |
          gh auth setup-git
          git config --global user.name "$GITHUB_ACTOR"
          git config --global user.email "$GITHUB_ACTOR_ID+$GITHUB_ACTOR@users.noreply.github.com"
          .venv/bin/python -m tools.publish --push
        env:
          GH_TOKEN: ${{ secrets.KRONLAB_PUBLIC_TOKEN }}
          KRONLAB_PROJECT_SECRET: ${{ secrets.KRONLAB_PROJECT_SECRET }}
