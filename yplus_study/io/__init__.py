"""Files in and out. Units and axis conventions are settled here, once."""
