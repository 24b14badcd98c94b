"""Real processes over DDS under seeded faults, judged by the robots' own records."""
