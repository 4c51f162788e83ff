"""A fitted model as a file. libmckernel writes the model, and these its attachments."""
