"""The test report: one model of the document, written as HTML and as PDF."""
