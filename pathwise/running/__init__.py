"""Starting, restarting and stopping the API and worker processes, which are named by import string."""
