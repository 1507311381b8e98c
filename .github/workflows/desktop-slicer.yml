# NOT RUN YET: this was written on a machine that can run neither desktop Slicer nor GitHub Actions.
name: Self-test in desktop Slicer

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  self-test:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - name: Install Slicer's stable release
        run: |
          sudo apt-get update
          sudo apt-get install --yes xvfb libglu1-mesa libpulse-mainloop-glib0 libnss3 libasound2t64 libqt5gui5t64
          mkdir "$RUNNER_TEMP/Slicer"
          curl --fail --location "https://download.slicer.org/download?os=linux&stability=release" |
            tar --extract --gzip --strip-components=1 --directory "$RUNNER_TEMP/Slicer"
      - name: Run the self-test, which installs the worker's packages, and then the panel
        run: >
          xvfb-run --auto-servernum "$RUNNER_TEMP/Slicer/Slicer" --no-splash --testing
          --additional-module-paths "$GITHUB_WORKSPACE/DISCORegistration"
          --python-script "$GITHUB_WORKSPACE/Testing/Slicer/scripts/desktop_check.py"
