"""The journal, and the dispatcher that stores each change before anyone hears of it."""
