"""Running today's code against stored runs, with no call made and nothing written."""
