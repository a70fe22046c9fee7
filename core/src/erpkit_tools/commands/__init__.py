"""One module for each command. They load at every start, so they import the rest on use."""
