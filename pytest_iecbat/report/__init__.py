"""What is derived from the journal: results.json, Allure results and the test report."""
