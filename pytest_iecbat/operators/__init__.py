"""What people are asked and told: prompts, answers, notices and status."""
