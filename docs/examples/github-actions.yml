# Publishes the state of a campaign that a service runs on the same station PC.
name: Campaign state
on:
  schedule: [{ cron: "0 5 * * *" }]
  workflow_dispatch:

jobs:
  publish:
    runs-on: [self-hosted, test-station]
    timeout-minutes: 30
    defaults:
      run: { working-directory: /srv/iecbat/CAMPAIGN }
    steps:
      - name: Replay the journal
        # Exit status 1 covers tests that are pending, so the next step decides.
        run: >
          /srv/iecbat/venv/bin/pytest --iecbat-replay --iecbat-evidence=evidence
          --alluredir="$RUNNER_TEMP/allure-results" || test $? = 1
      - name: Fail on a failed or invalid test
        run: |
          ! grep -E '"verdict": "(fail|invalid)"' evidence/results.json
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: allure-results
          path: ${{ runner.temp }}/allure-results
