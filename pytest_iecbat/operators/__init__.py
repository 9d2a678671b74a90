"""The code that deals with operators: prompts, answers, statements, notices and status."""
