"""How the launch files, the demo and the tests start our nodes."""
