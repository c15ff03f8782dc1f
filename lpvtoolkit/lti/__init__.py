"""One frozen system: responses, Gramians, Riccati equations and the ν-gap. Private."""
