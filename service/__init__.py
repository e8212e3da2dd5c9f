"""How it runs: the roles of the service, the operator actions, the command line and the local servers."""
