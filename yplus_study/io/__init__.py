"""Reading and writing files. Units and axis conventions are settled here, once."""
