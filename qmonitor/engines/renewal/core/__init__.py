"""What the methods share: tables of the waits, the renewal equation, and chains of clicks."""
