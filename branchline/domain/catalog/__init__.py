"""Services, tools, secrets, templates and webhooks, and who may use them."""
