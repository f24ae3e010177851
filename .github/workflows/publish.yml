# Pushing the tag v1.2.3 publishes version 1.2.3: @hawser/hawser to JSR, and @hawser/client to npm.
# The jobs sign in without a stored token. For that, link the package on JSR to this repository, and
# name this workflow as the npm package's trusted publisher, after a first publish by hand.
name: Publish

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    container: node:22-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: The tag matches the version
        run: |
          version=$(node -p 'require("./deno.json").version')
          if [ "$GITHUB_REF_NAME" != "v$version" ]; then
            echo "The tag is $GITHUB_REF_NAME, but deno.json has version $version" >&2
            exit 1
          fi
      - name: Let the tests clone the checkout, which another user owns
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE/.git"
      - run: bash .ci/run
      - run: npx -y deno@2.9.6 task test:std

  publish:
    needs: check
    runs-on: ubuntu-latest
    timeout-minutes: 10
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: npx -y deno@2.9.6 publish

  publish-client:
    needs: check
    runs-on: ubuntu-latest
    timeout-minutes: 10
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 24 # Signing in without a token needs npm 11.5.1.
      - run: npx -y deno@2.9.6 task pack:client
      - run: npm publish ./hawser-client-*.tgz
